id: mhomp_geometry
label: MHOMP Geometry
category: '[MHOMP]/Variables'
flags: [show_id, python]

parameters:
-   id: layout
    label: Layout
    dtype: enum
    default: 'even'
    options: ['even', 'listed']
    option_labels: ['Evenly spaced', 'Listed']
    hide: part
-   id: n_rx
    label: RX Antennas
    dtype: int
    default: '4'
    hide: ${ 'none' if layout == 'even' else 'all' }
-   id: n_tx
    label: TX Antennas
    dtype: int
    default: '4'
    hide: ${ 'none' if layout == 'even' else 'all' }
-   id: n_pilots
    label: Pilots
    dtype: int
    default: '64'
    hide: ${ 'none' if layout == 'even' else 'all' }
-   id: pilot_spacing_hz
    label: Pilot Spacing (Hz)
    dtype: real
    default: '1.44e6'
    hide: ${ 'none' if layout == 'even' else 'all' }
-   id: rx_spacing_wavelengths
    label: RX Spacing (wavelengths)
    dtype: real
    default: '0.5'
    hide: ${ 'part' if layout == 'even' else 'all' }
-   id: tx_spacing_wavelengths
    label: TX Spacing (wavelengths)
    dtype: real
    default: '0.5'
    hide: ${ 'part' if layout == 'even' else 'all' }
-   id: pilot_freqs_hz
    label: Pilot Frequencies (Hz)
    dtype: real_vector
    default: '[312.5e3 * k for k in range(-26, 27) if k]'
    hide: ${ 'all' if layout == 'even' else 'none' }
-   id: rx_positions
    label: RX Positions (wavelengths)
    dtype: real_vector
    default: '[0, 0.5]'
    hide: ${ 'all' if layout == 'even' else 'none' }
-   id: tx_positions
    label: TX Positions (wavelengths)
    dtype: real_vector
    default: '[0]'
    hide: ${ 'all' if layout == 'even' else 'none' }

value: |-
    ${ gr_mhomp.Geometry.uniform(n_rx, n_tx, n_pilots, pilot_spacing_hz, rx_spacing_wavelengths=rx_spacing_wavelengths, tx_spacing_wavelengths=tx_spacing_wavelengths) if layout == 'even' else gr_mhomp.Geometry(pilot_freqs_hz, rx_positions, tx_positions) }

asserts:
- ${ 1 <= n_rx <= 1024 }
- ${ 1 <= n_tx <= 1024 }
- ${ 1 <= n_pilots <= 16384 }
- ${ n_rx * n_tx * n_pilots <= 2**24 }
- ${ pilot_spacing_hz > 0 }
- ${ rx_spacing_wavelengths > 0 and tx_spacing_wavelengths > 0 }
- ${ 0 < len(pilot_freqs_hz) == len(set(pilot_freqs_hz)) }
- ${ 0 < len(rx_positions) == len(set(rx_positions)) }
- ${ 0 < len(tx_positions) == len(set(tx_positions)) }

templates:
    imports: import gr_mhomp
    var_make: |-
        % if layout == 'even':
        self.${id} = ${id} = gr_mhomp.Geometry.uniform(
            ${n_rx}, ${n_tx}, ${n_pilots}, ${pilot_spacing_hz},
            rx_spacing_wavelengths=${rx_spacing_wavelengths}, tx_spacing_wavelengths=${tx_spacing_wavelengths})
        % else:
        self.${id} = ${id} = gr_mhomp.Geometry(${pilot_freqs_hz}, ${rx_positions}, ${tx_positions})
        % endif

documentation: |-
    Where the pilots and the antennas are. Give its ID to the other MHOMP blocks, so that sizes are typed once. It has n_rx, n_tx, n_pairs and n_pilots for use in any block, as in geometry.n_pilots.

    Parameters:
        Layout: evenly spaced and centred, or listed in the order of the stream, with any spacing and gaps.
        Pilot Spacing, Pilot Frequencies (Hz): frequencies are offsets from the carrier.
        RX and TX Spacing, Positions (wavelengths): along a line. Past 0.5 apart, angles are ambiguous.

file_format: 1
