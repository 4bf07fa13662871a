id: mhomp_frame_sink
label: MHOMP Frame Sink
category: '[MHOMP]/Displays and Files'
flags: [python]

parameters:
-   id: geometry
    label: Geometry
    dtype: raw
    default: 'geometry'
-   id: file
    label: File
    dtype: file_save
    default: 'frames.sigmf-meta'

inputs:
-   label: pilots
    domain: stream
    dtype: complex
    vlen: ${ getattr(geometry, 'n_pilots', 1) }

asserts:
- ${ hasattr(geometry, 'n_pilots') }
- ${ bool(file) }

templates:
    imports: import gr_mhomp.blocks
    make: |-
        gr_mhomp.blocks.frame_sink(${geometry}, ${file})

documentation: |-
    Records frames as SigMF with their geometry and times, so that gr-mhomp estimate reads them with no flag. The files are replaced when the flowgraph starts, and are whole after every frame.

    Input:
        Pilot vectors, serial.

file_format: 1
