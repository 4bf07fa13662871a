id: mhomp_geometry
label: MHOMP Geometry
category: '[MHOMP]/Set-up'
flags: [show_id, python]

parameters:
-   id: layout
    label: Layout
    dtype: enum
    default: 'even'
    options: ['even', 'listed']
    option_labels: ['Evenly spaced', 'Listed']
    hide: part
-   id: rx_array
    label: RX Array
    dtype: enum
    default: 'line'
    options: ['line', 'panel', 'circle']
    option_labels: ['Line, or as listed', 'Panel', 'Circle']
    hide: ${ 'part' if rx_array == 'line' else 'none' }
-   id: n_rx
    label: RX Antennas
    dtype: int
    default: '4'
    hide: ${ 'none' if rx_array == 'circle' or (rx_array == 'line' and layout == 'even') else 'all' }
-   id: rx_rows
    label: RX Rows
    dtype: int
    default: '4'
    hide: ${ 'none' if rx_array == 'panel' else 'all' }
-   id: rx_columns
    label: RX Columns
    dtype: int
    default: '4'
    hide: ${ 'none' if rx_array == 'panel' else 'all' }
-   id: rx_polarisations
    label: RX Polarisations
    dtype: int
    default: '1'
    hide: ${ 'none' if rx_array == 'panel' else 'all' }
-   id: rx_radius_wavelengths
    label: RX Radius (wavelengths)
    dtype: real
    default: '0'
    hide: ${ 'none' if rx_array == 'circle' else 'all' }
-   id: tx_array
    label: TX Array
    dtype: enum
    default: 'line'
    options: ['line', 'panel', 'circle']
    option_labels: ['Line, or as listed', 'Panel', 'Circle']
    hide: ${ 'part' if tx_array == 'line' else 'none' }
-   id: n_tx
    label: TX Antennas
    dtype: int
    default: '4'
    hide: ${ 'none' if tx_array == 'circle' or (tx_array == 'line' and layout == 'even') else 'all' }
-   id: tx_rows
    label: TX Rows
    dtype: int
    default: '4'
    hide: ${ 'none' if tx_array == 'panel' else 'all' }
-   id: tx_columns
    label: TX Columns
    dtype: int
    default: '4'
    hide: ${ 'none' if tx_array == 'panel' else 'all' }
-   id: tx_polarisations
    label: TX Polarisations
    dtype: int
    default: '1'
    hide: ${ 'none' if tx_array == 'panel' else 'all' }
-   id: tx_radius_wavelengths
    label: TX Radius (wavelengths)
    dtype: real
    default: '0'
    hide: ${ 'none' if tx_array == 'circle' else 'all' }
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
    hide: ${ 'part' if rx_array == 'panel' or (rx_array == 'line' and layout == 'even') else 'all' }
-   id: tx_spacing_wavelengths
    label: TX Spacing (wavelengths)
    dtype: real
    default: '0.5'
    hide: ${ 'part' if tx_array == 'panel' or (tx_array == 'line' and layout == 'even') else 'all' }
-   id: pilot_freqs_hz
    label: Pilot Frequencies (Hz)
    dtype: real_vector
    default: '[312.5e3 * k for k in range(-26, 27) if k]'
    hide: ${ 'all' if layout == 'even' else 'none' }
-   id: rx_positions
    label: RX Positions (wavelengths)
    dtype: raw
    default: '[0, 0.5]'
    hide: ${ 'none' if rx_array == 'line' and layout == 'listed' else 'all' }
-   id: tx_positions
    label: TX Positions (wavelengths)
    dtype: raw
    default: '[0]'
    hide: ${ 'none' if tx_array == 'line' and layout == 'listed' else 'all' }
-   id: symbol_times_s
    label: Symbol Times (s)
    dtype: raw
    default: 'None'
    hide: ${ 'part' if symbol_times_s is None else 'none' }
-   id: rx_groups
    label: RX Groups
    category: Advanced
    dtype: raw
    default: 'None'
    hide: ${ 'part' if rx_groups is None else 'none' }
-   id: tx_groups
    label: TX Groups
    category: Advanced
    dtype: raw
    default: 'None'
    hide: ${ 'part' if tx_groups is None else 'none' }
-   id: rx_weights
    label: RX Weights
    category: Advanced
    dtype: raw
    default: 'None'
    hide: part
-   id: tx_weights
    label: TX Weights
    category: Advanced
    dtype: raw
    default: 'None'
    hide: part
-   id: carrier_hz
    label: Carrier for Squint (Hz)
    category: Advanced
    dtype: real
    default: '0'
    hide: ${ 'none' if carrier_hz else 'part' }

value: >-
    ${ gr_mhomp.Geometry(
    gr_mhomp.Geometry.uniform(1, 1, n_pilots, pilot_spacing_hz).pilot_freqs_hz if layout == 'even' else pilot_freqs_hz,
    gr_mhomp.panel(rx_rows, rx_columns, rx_spacing_wavelengths, polarisations=rx_polarisations) if rx_array == 'panel' else gr_mhomp.circle(n_rx, rx_radius_wavelengths or None) if rx_array == 'circle' else gr_mhomp.Geometry.uniform(n_rx, 1, 1, 1, rx_spacing_wavelengths=rx_spacing_wavelengths).rx_positions if layout == 'even' else rx_positions,
    gr_mhomp.panel(tx_rows, tx_columns, tx_spacing_wavelengths, polarisations=tx_polarisations) if tx_array == 'panel' else gr_mhomp.circle(n_tx, tx_radius_wavelengths or None) if tx_array == 'circle' else gr_mhomp.Geometry.uniform(n_tx, 1, 1, 1, rx_spacing_wavelengths=tx_spacing_wavelengths).rx_positions if layout == 'even' else tx_positions,
    rx_groups=rx_polarisations if rx_groups is None and rx_array == 'panel' and rx_polarisations > 1 else rx_groups,
    tx_groups=tx_polarisations if tx_groups is None and tx_array == 'panel' and tx_polarisations > 1 else tx_groups,
    rx_weights=rx_weights, tx_weights=tx_weights, symbol_times_s=symbol_times_s, carrier_hz=carrier_hz or None) }

asserts:
- ${ 1 <= n_rx <= 1024 }
- ${ 1 <= n_tx <= 1024 }
- ${ 1 <= n_pilots <= 16384 }
- ${ n_rx * n_tx * n_pilots <= 2**24 }
- ${ pilot_spacing_hz > 0 }
- ${ rx_spacing_wavelengths > 0 and tx_spacing_wavelengths > 0 }
- ${ 0 < len(pilot_freqs_hz) == len(set(pilot_freqs_hz)) }
- ${ symbol_times_s is None or 0 < len(symbol_times_s) == len(set(symbol_times_s)) <= 1024 }
- ${ carrier_hz >= 0 }
- ${ 1 <= rx_rows * rx_columns * rx_polarisations <= 1024 }
- ${ rx_array != 'circle' or (n_rx >= 3 and rx_radius_wavelengths >= 0) }
- ${ rx_groups is not None or not isinstance(rx_positions, list) or 0 < len(rx_positions) == len(set(map(str, rx_positions))) }
- ${ 1 <= tx_rows * tx_columns * tx_polarisations <= 1024 }
- ${ tx_array != 'circle' or (n_tx >= 3 and tx_radius_wavelengths >= 0) }
- ${ tx_groups is not None or not isinstance(tx_positions, list) or 0 < len(tx_positions) == len(set(map(str, tx_positions))) }

templates:
    imports: import gr_mhomp
    var_make: |-
        self.${id} = ${id} = gr_mhomp.Geometry(
        % if layout == 'even':
            gr_mhomp.Geometry.uniform(1, 1, ${n_pilots}, ${pilot_spacing_hz}).pilot_freqs_hz,
        % else:
            ${pilot_freqs_hz},
        % endif
        % if rx_array == 'panel':
            gr_mhomp.panel(${rx_rows}, ${rx_columns}, ${rx_spacing_wavelengths}, polarisations=${rx_polarisations}),
        % elif rx_array == 'circle':
            gr_mhomp.circle(${n_rx}, (${rx_radius_wavelengths}) or None),
        % elif layout == 'even':
            gr_mhomp.Geometry.uniform(${n_rx}, 1, 1, 1, rx_spacing_wavelengths=${rx_spacing_wavelengths}).rx_positions,
        % else:
            ${rx_positions},
        % endif
        % if tx_array == 'panel':
            gr_mhomp.panel(${tx_rows}, ${tx_columns}, ${tx_spacing_wavelengths}, polarisations=${tx_polarisations}),
        % elif tx_array == 'circle':
            gr_mhomp.circle(${n_tx}, (${tx_radius_wavelengths}) or None),
        % elif layout == 'even':
            gr_mhomp.Geometry.uniform(${n_tx}, 1, 1, 1, rx_spacing_wavelengths=${tx_spacing_wavelengths}).rx_positions,
        % else:
            ${tx_positions},
        % endif
        % if rx_array == 'panel' and rx_groups == 'None':
            rx_groups=${rx_polarisations} if (${rx_polarisations}) > 1 else None,
        % else:
            rx_groups=${rx_groups},
        % endif
        % if tx_array == 'panel' and tx_groups == 'None':
            tx_groups=${tx_polarisations} if (${tx_polarisations}) > 1 else None,
        % else:
            tx_groups=${tx_groups},
        % endif
            rx_weights=${rx_weights}, tx_weights=${tx_weights},
            symbol_times_s=${symbol_times_s}, carrier_hz=(${carrier_hz}) or None)

documentation: |-
    Where the pilots and the antennas are. Give its ID to the other MHOMP blocks, so that sizes are typed once. It has n_rx, n_tx, n_pairs, n_symbols, n_pilots and n_vectors, the items of a frame, for use in any block, as in geometry.n_pilots.

    Parameters:
        Layout: evenly spaced and centred, or listed in the order of the stream, with any spacing and gaps.
        Pilot Spacing, Pilot Frequencies (Hz): frequencies are offsets from the carrier.
        RX and TX Array: a line lies along x. A panel faces +x, and is listed row by row from the lowest, once for each polarisation. A circle lies level, from +x toward +y; a radius of 0 puts neighbours 0.45 wavelengths apart.
        RX and TX Spacing, Positions (wavelengths): a flat list along x, or a list of (x, y, z). Past 0.5 apart, angles are ambiguous.
        Symbol Times (s): of a frame's pilot symbols, which follow each other in the stream. Paths then have a Doppler shift. None is one symbol.
        RX and TX Groups: elements with gains of their own, such as radios with no common phase: a number for each element, or the count of equal runs.
        RX and TX Weights: a matrix of (ports, elements), for analog beams or a known coupling. Frames then hold the ports, which n_rx and n_tx count.
        Carrier for Squint (Hz): for arrays that are many wavelengths wide. 0 leaves squint out.

file_format: 1
