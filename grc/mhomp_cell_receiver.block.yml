id: mhomp_cell_receiver
label: MHOMP Cell Receiver
category: '[MHOMP]/Receivers'
flags: [python]

parameters:
-   id: downlink
    label: Downlink
    dtype: raw
    default: 'downlink'

inputs:
-   label: rx
    domain: stream
    dtype: complex
    multiplicity: ${ getattr(downlink, 'n_rx', 1) }

outputs:
-   label: pilots
    domain: stream
    dtype: complex
    vlen: ${ downlink.geometry.n_pilots if hasattr(downlink, 'geometry') else 1 }
-   id: status
    domain: message
    optional: true

asserts:
- ${ hasattr(downlink, 'standard') }

templates:
    imports: import gr_mhomp.blocks
    make: |-
        gr_mhomp.blocks.cell_receiver(**vars(${downlink}))

documentation: |-
    Finds an LTE or NR cell and follows its clock, with one timing and one frequency offset for all antennas. It reads synchronisation signals, reference signals and LTE's MIB, and no user's data. A cell's ports are no array, so switch the estimator's departure angle off.

    Input:
        IQ samples, one port for each antenna.

    Output:
        pilots: a frame for each 5 ms of LTE or each synchronisation block of NR, serial. Its first item has the tags frame_start, rx_time, freq_offset_hz, cell_id and, for NR, block_index.
        status: the cell, the offset and the counts, for the path display.

file_format: 1
