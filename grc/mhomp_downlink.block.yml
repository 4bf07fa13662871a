id: mhomp_downlink
label: MHOMP Downlink
category: '[MHOMP]/Set-up'
flags: [show_id, python]

parameters:
-   id: standard
    label: Standard
    dtype: enum
    default: '"lte"'
    options: ['"lte"', '"nr"']
    option_labels: [LTE, NR]
-   id: carrier_hz
    label: Frequency (Hz)
    dtype: real
    default: '806e6'
-   id: bandwidth_hz
    label: Bandwidth (Hz)
    dtype: real
    default: '10e6'
    hide: ${ 'none' if standard == '"lte"' else 'all' }
-   id: sample_rate_hz
    label: Sample Rate (Hz)
    dtype: real
    default: 'samp_rate'
-   id: cell_id
    label: Cell Id
    dtype: raw
    default: 'None'
-   id: n_rx
    label: RX Antennas
    dtype: int
    default: '1'
-   id: n_ports
    label: Ports
    dtype: int
    default: '1'
    options: ['1', '2', '4']
    hide: ${ 'part' if standard == '"lte"' else 'all' }
-   id: subcarrier_spacing_hz
    label: Subcarrier Spacing (Hz)
    dtype: real
    default: '30e3'
    options: [15e3, 30e3]
    hide: ${ 'all' if standard == '"lte"' else 'none' }
-   id: block_index
    label: Block Index
    dtype: raw
    default: 'None'
    hide: ${ 'all' if standard == '"lte"' else 'part' }
-   id: rx_positions
    label: RX Positions (wavelengths)
    category: Advanced
    dtype: raw
    default: 'None'
    hide: part

value: |-
    ${ gr_mhomp.Downlink(cell_id, sample_rate_hz, carrier_hz, n_rx, rx_positions=rx_positions, **(dict(bandwidth_hz=bandwidth_hz, n_ports=n_ports) if standard == '"lte"' else dict(standard='nr', subcarrier_spacing_hz=subcarrier_spacing_hz, block_index=block_index))) }

asserts:
- ${ 1 <= n_rx <= 1024 }
- ${ sample_rate_hz >= 1.14e6 }
- ${ carrier_hz >= 30e6 }

templates:
    imports: import gr_mhomp
    var_make: |-
        self.${id} = ${id} = gr_mhomp.Downlink(
            ${cell_id}, ${sample_rate_hz}, ${carrier_hz}, ${n_rx}, rx_positions=${rx_positions}, standard=${standard},
        % if standard == '"lte"':
            bandwidth_hz=${bandwidth_hz}, n_ports=${n_ports})
        % else:
            subcarrier_spacing_hz=${subcarrier_spacing_hz}, block_index=${block_index})
        % endif

documentation: |-
    A base station's signal at your radio, for the cell receiver. Give downlink.geometry to the blocks that want a geometry.

    Parameters:
        Frequency: what the radio is tuned to. An LTE cell must lie within 100 kHz of it, and an NR block anywhere in the band.
        Bandwidth: of the LTE channel. Only what the sample rate holds is used.
        Cell Id: None takes the strongest.
        Ports: how many of the LTE cell's to use. Every cell has one, and most have two.
        Block Index: the one NR beam to keep, or None for all.

file_format: 1
