id: mhomp_sounding_transmitter
label: MHOMP Sounding Transmitter
category: '[MHOMP]/Transmitters'
flags: [python]

parameters:
-   id: sounding
    label: Sounding
    dtype: raw
    default: 'sounding'

inputs:
-   label: payload
    domain: stream
    dtype: complex
    vlen: ${ len(getattr(sounding, 'data_carriers', [0])) }
    hide: ${ not getattr(sounding, 'payload_symbols', 0) }

outputs:
-   label: tx
    domain: stream
    dtype: complex
    multiplicity: ${ getattr(sounding, 'n_tx', 1) }

asserts:
- ${ hasattr(sounding, 'fft_size') }

templates:
    imports: import gr_mhomp.blocks
    make: |-
        gr_mhomp.blocks.sounding_transmitter(${sounding})

documentation: |-
    Sends a preamble and orthogonal pilots every frame period, and silence between.

    Input:
        payload, if the sounding has one: vectors over the data carriers, of unit mean power; Payload Symbols * n_tx items a frame, tx fastest.

    Output:
        IQ samples, one port for each transmit antenna.

file_format: 1
