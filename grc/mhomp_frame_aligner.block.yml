id: mhomp_frame_aligner
label: MHOMP Frame Aligner
category: '[MHOMP]/Receivers'
flags: [python]

parameters:
-   id: geometry
    label: Geometry
    dtype: raw
    default: 'geometry'

inputs:
-   label: pilots
    domain: stream
    dtype: complex
    vlen: ${ getattr(geometry, 'n_pilots', 1) }

outputs:
-   label: aligned
    domain: stream
    dtype: complex
    vlen: ${ getattr(geometry, 'n_pilots', 1) }

asserts:
- ${ hasattr(geometry, 'n_pilots') }

templates:
    imports: import gr_mhomp.blocks
    make: gr_mhomp.blocks.frame_aligner(${geometry})

documentation: |-
    Takes each packet's own delay and phase out, and the half turns by which a card's chains jump, so that frames can be averaged. Give it the packets of one sender.

    Input:
        pilot vectors, serial.

    Output:
        the same, aligned to the mean of the frames before, with their tags.

file_format: 1
