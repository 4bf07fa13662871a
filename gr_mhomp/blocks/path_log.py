"""Write paths to a CSV file."""

from typing import Any

from gr_mhomp.blocks import _pmt
from gr_mhomp.blocks._base import Block
from gr_mhomp.files.archive import FilePath
from gr_mhomp.files.path_csv import PathCsv


class path_log(Block):
    """Connect the estimator's `paths` messages. The file is that of `gr-mhomp estimate --paths`.

    It is replaced when the flowgraph first starts, unless `append` is set, and whole after every frame.
    """

    def __init__(self, file: FilePath, *, append: bool = False) -> None:
        self._csv, self._has_warned = PathCsv(file, append), False
        super().__init__("path_log")
        self._receive_messages("paths", self._handle_paths)

    def start(self) -> bool:
        with self._reporting_file_errors("cannot open the log"):
            self._csv.open()
        return True

    def stop(self) -> bool:
        # The scheduler may end a block whose last messages are still queued.
        self._drain(_pmt.PATHS, self._handle_paths)
        with self._reporting_file_errors("cannot close the log"):
            self._csv.close()
        return True

    def _handle_paths(self, message: Any) -> None:
        try:
            result = _pmt.result_from_pmt(message)
            self._csv.write([result])
            if self._csv.lacks_columns_for(result) and not self._has_warned:
                self._has_warned = True
                self._log.warn("this log has no columns for part of these results, which is left out; start a new one")
        except Exception as error:
            self._report_once("a message was not logged", error)
