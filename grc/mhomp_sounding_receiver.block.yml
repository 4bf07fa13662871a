id: mhomp_sounding_receiver
label: MHOMP Sounding Receiver
category: '[MHOMP]/Receivers'
flags: [python]

parameters:
-   id: sounding
    label: Sounding
    dtype: raw
    default: 'sounding'

inputs:
-   label: rx
    domain: stream
    dtype: complex
    multiplicity: ${ getattr(sounding, 'n_rx', 1) }

outputs:
-   label: pilots
    domain: stream
    dtype: complex
    vlen: ${ sounding.geometry.n_pilots if hasattr(sounding, 'geometry') else 1 }
-   label: payload
    domain: stream
    dtype: complex
    vlen: ${ len(getattr(sounding, 'data_carriers', [0])) }
    optional: true
    hide: ${ not getattr(sounding, 'payload_symbols', 0) }
-   id: status
    domain: message
    optional: true

asserts:
- ${ hasattr(sounding, 'fft_size') }

templates:
    imports: import gr_mhomp.blocks
    make: |-
        gr_mhomp.blocks.sounding_receiver(${sounding})

documentation: |-
    Finds each frame with one timing and one frequency offset, of up to 4 subcarriers, for all antennas. It takes out tones, DC and IQ images. A frame that lost samples is dropped and counted under its cause. Its methods freq_offset_hz(), frames_found(), frames_dropped() and drops() suit a Function Probe.

    Input:
        IQ samples, one port for each receive antenna.

    Output:
        pilots: least-squares pilot vectors, serial. A frame's first item has the tags frame_start, rx_time and freq_offset_hz. Delays count from the first path, to the nearest sample.
        payload, if the sounding has one: vectors over the data carriers; Payload Symbols * n_rx items a frame, rx fastest.
        status: the offset and the counts, for the path display.

file_format: 1
