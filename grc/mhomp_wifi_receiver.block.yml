id: mhomp_wifi_receiver
label: MHOMP Wi-Fi Receiver
category: '[MHOMP]/Receivers'
flags: [python]

parameters:
-   id: n_rx
    label: RX Antennas
    dtype: int
    default: '2'

inputs:
-   label: rx
    domain: stream
    dtype: complex
    multiplicity: ${ n_rx }

outputs:
-   label: pilots
    domain: stream
    dtype: complex
    vlen: 52
-   id: status
    domain: message
    optional: true

asserts:
- ${ 1 <= n_rx <= 1024 }

templates:
    imports: import gr_mhomp.blocks
    make: |-
        gr_mhomp.blocks.wifi_receiver(${n_rx})

documentation: |-
    Finds the legacy preamble of 802.11a/g/n/ac packets, with one timing and one frequency offset for all antennas. It decodes no payload. Give the estimator a Geometry with the Listed layout, whose default pilots are Wi-Fi's.

    Input:
        IQ samples at 20 MS/s, one port for each antenna.

    Output:
        pilots: 52 for each antenna and packet, serial. A frame's first item has the tags frame_start, rx_time, freq_offset_hz and power_db.
        status: the offset and the counts, for the path display.

file_format: 1
