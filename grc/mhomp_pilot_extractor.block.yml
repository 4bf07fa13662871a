id: mhomp_pilot_extractor
label: MHOMP Pilot Extractor
category: '[MHOMP]/Receivers'
flags: [python]

parameters:
-   id: fft_size
    label: FFT Size
    dtype: int
    default: '64'
-   id: sample_rate_hz
    label: Sample Rate (Hz)
    dtype: real
    default: 'samp_rate'
-   id: n_rx
    label: RX Antennas
    dtype: int
    default: '1'
-   id: carriers
    label: Carriers
    dtype: raw
    default: 'range(-24, 25, 4)'
-   id: values
    label: Values
    dtype: raw
    default: '[1] * 13'
    hide: part
-   id: symbols
    label: Pilot Symbols
    dtype: raw
    default: '[0]'
-   id: frame_symbols
    label: Symbols a Frame
    dtype: int
    default: '0'
-   id: code
    label: Code
    dtype: raw
    default: 'None'
    hide: part
-   id: shifted
    label: Input Order
    dtype: enum
    default: 'True'
    options: ['True', 'False']
    option_labels: ['Shifted', 'FFT order']
-   id: frame_tag
    label: Frame Tag
    dtype: string
    default: ''
    hide: ${ 'none' if frame_tag else 'part' }
-   id: symbol_period_s
    label: Symbol Period (s)
    dtype: real
    default: '0'
    hide: ${ 'none' if symbol_period_s else 'part' }

inputs:
-   label: fft
    domain: stream
    dtype: complex
    vlen: ${ fft_size }
    multiplicity: ${ n_rx }

outputs:
-   label: pilots
    domain: stream
    dtype: complex
    vlen: ${ len(carriers) }

asserts:
- ${ n_rx >= 1 }
- ${ 0 < len(carriers) <= fft_size }
- ${ frame_symbols == 0 or frame_symbols > max(symbols) }
- ${ code is None or len(code) == len(symbols) or (symbol_period_s > 0 and len(symbols) % len(code) == 0) }

templates:
    imports: import gr_mhomp.blocks
    make: |-
        gr_mhomp.blocks.pilot_extractor(
            ${fft_size}, ${sample_rate_hz}, ${carriers}, ${values}, n_rx=${n_rx}, symbols=${symbols},
            frame_symbols=(${frame_symbols}) or None, code=${code}, shifted=${shifted}, frame_tag=${frame_tag} or None,
            symbol_period_s=(${symbol_period_s}) or None)

documentation: |-
    Takes the pilots out of your own OFDM receiver's FFT output, and divides them by what was sent. Give the estimator a Geometry whose listed pilot frequencies are the carriers times the sample rate over the FFT size.

    Input:
        One vector for each OFDM symbol, and one port for each antenna. All antennas need the same timing and frequency correction.

    Output:
        Pilot vectors, serial, with the tags of each frame's first symbol.

    Parameters:
        Carriers: the pilots', counted from the carrier.
        Values: what was sent on them: one row, or a row for each pilot symbol. None may be zero.
        Pilot Symbols: which of a frame's symbols hold pilots, counted from 0.
        Symbols a Frame: 0 ends a frame with its last pilot symbol.
        Code: a row for each pilot symbol and an orthogonal column for each transmit antenna. [[1, 0], [0, 1]] has two take turns. None is one antenna.
        Frame Tag: marks each frame's first symbol on port 0. Frames may then have any length.
        Symbol Period (s): with the prefix. Given it, pilot symbols are kept apart for Doppler shifts, in runs as long as the code; give the Geometry those runs' mean times. 0 averages them.

file_format: 1
