id: mhomp_mimo_equaliser
label: MHOMP MIMO Equaliser
category: '[MHOMP]/Equalisation'
flags: [python]

parameters:
-   id: sounding
    label: Sounding
    dtype: raw
    default: 'sounding'
-   id: method
    label: Method
    dtype: enum
    default: 'lmmse'
    options: ['lmmse', 'zero_forcing']
    option_labels: ['LMMSE', 'Zero forcing']
-   id: constellation
    label: Constellation
    dtype: raw
    default: 'None'
    hide: part
-   id: delay_range_s
    label: Delay Range (s)
    category: Advanced
    dtype: raw
    default: 'None'
    hide: part

inputs:
-   label: channel
    domain: stream
    dtype: complex
    vlen: ${ sounding.geometry.n_pilots if hasattr(sounding, 'geometry') else 1 }
-   label: payload
    domain: stream
    dtype: complex
    vlen: ${ len(getattr(sounding, 'data_carriers', [0])) }

outputs:
-   label: symbols
    domain: stream
    dtype: complex
    vlen: ${ len(getattr(sounding, 'data_carriers', [0])) }
-   label: variance
    domain: stream
    dtype: float
    vlen: ${ len(getattr(sounding, 'data_carriers', [0])) }
    optional: true

asserts:
- ${ getattr(sounding, 'payload_symbols', 0) > 0 }

templates:
    imports: import gr_mhomp.blocks
    make: |-
        gr_mhomp.blocks.mimo_equaliser(${sounding}, '${method}', ${constellation}, delay_range_s=${delay_range_s})

documentation: |-
    Recovers the streams of a sounding's payload, with or without an array calibration before the estimator.

    Input:
        channel: the channel estimator's output.
        payload: the sounding receiver's.

    Output:
        symbols: as the transmitter took them: Payload Symbols * n_tx items a frame, tx fastest.
        variance: of each symbol's noise and crosstalk, for a soft decoder.

    Parameters:
        Constellation: a list of the points that were sent, such as qam.points(). With it, phase and timing are followed through the payload.
        Delay Range (s): only for stored streams whose tags hold no taps; then the estimator's.

file_format: 1
