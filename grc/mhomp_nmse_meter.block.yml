id: mhomp_nmse_meter
label: MHOMP NMSE Meter
category: '[MHOMP]/Simulation'
flags: [python]

parameters:
-   id: geometry
    label: Geometry
    dtype: raw
    default: 'geometry'

inputs:
-   label: estimate
    domain: stream
    dtype: complex
    vlen: ${ getattr(geometry, 'n_pilots', 1) }
-   label: truth
    domain: stream
    dtype: complex
    vlen: ${ getattr(geometry, 'n_pilots', 1) }

outputs:
-   label: dB
    domain: stream
    dtype: float
    optional: true

asserts:
- ${ hasattr(geometry, 'n_pilots') }

templates:
    imports: import gr_mhomp.blocks
    make: |-
        gr_mhomp.blocks.nmse_meter(${geometry})

documentation: |-
    The normalised mean squared error of an estimate. Its method nmse_db() gives the mean over all frames so far.

    Input:
        estimate, truth: pilot vectors, serial.

    Output:
        One number a frame, in dB; NaN if the truth is zero.

file_format: 1
