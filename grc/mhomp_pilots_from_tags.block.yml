id: mhomp_pilots_from_tags
label: MHOMP Pilots from OFDM Tags
category: '[MHOMP]/Receivers'
flags: [python]

parameters:
-   id: fft_size
    label: FFT Size
    dtype: int
    default: '64'
-   id: carriers
    label: Carriers
    dtype: int_vector
    default: '[k for k in range(-26, 27) if k]'

inputs:
-   label: symbols
    domain: stream
    dtype: complex
    vlen: ${ fft_size }

outputs:
-   label: pilots
    domain: stream
    dtype: complex
    vlen: ${ len(carriers or [0]) }

asserts:
- ${ -(fft_size // 2) <= min(carriers) <= max(carriers) < fft_size - fft_size // 2 }

templates:
    imports: import gr_mhomp.blocks
    make: |-
        gr_mhomp.blocks.pilots_from_tags(${fft_size}, ${carriers})

documentation: |-
    Takes pilot vectors from GNU Radio's own OFDM receiver.

    Input:
        The symbols from OFDM Channel Estimation, which tags them with ofdm_sync_chan_taps.

    Output:
        One pilot vector for each such tag.

    Parameters:
        Carriers: those that the sync word occupies, counted from the carrier, in the geometry's order.

file_format: 1
