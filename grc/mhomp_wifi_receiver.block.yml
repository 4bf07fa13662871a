id: mhomp_wifi_receiver
label: MHOMP Wi-Fi Receiver
category: '[MHOMP]/Receivers'
flags: [python]

parameters:
-   id: n_rx
    label: RX Antennas
    dtype: int
    default: '2'
-   id: sample_rate_hz
    label: Sample Rate (Hz)
    dtype: real
    default: '20e6'
-   id: offset_hz
    label: Channel Offset (Hz)
    dtype: real
    default: '0'
    hide: part
-   id: bandwidth_hz
    label: Bandwidth (Hz)
    dtype: real
    default: '20e6'
    options: [20e6, 10e6, 5e6]
    hide: part
-   id: sender
    label: Sender
    dtype: string
    default: ''
    hide: ${ 'none' if sender else 'part' }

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
- ${ sample_rate_hz >= max(bandwidth_hz, 0.87 * bandwidth_hz + 2 * abs(offset_hz)) }

templates:
    imports: import gr_mhomp.blocks
    make: |-
        gr_mhomp.blocks.wifi_receiver(
            ${n_rx}, sample_rate_hz=${sample_rate_hz}, offset_hz=${offset_hz}, bandwidth_hz=${bandwidth_hz}, sender=${sender})

documentation: |-
    Finds the legacy preamble of 802.11a/g/n/p/ac packets, with one timing and one frequency offset for all antennas. It reads the sender's address from packets at legacy rates, and keeps no payload. Give the estimator a Geometry with the Listed layout, whose default pilots are those of a 20 MHz channel.

    Parameters:
        Channel Offset: of its centre above the radio's tuning.
        Bandwidth: 10e6 for 802.11p; then halve the geometry's pilot frequencies.
        Sender: an address such as 02:00:00:00:00:01, to keep only its packets.

    Input:
        IQ samples, one port for each antenna.

    Output:
        pilots: 52 for each antenna and packet, serial. A frame's first item has the tags frame_start, rx_time, freq_offset_hz, power_db and sender.
        status: the offset and the counts, for the path display.

file_format: 1
