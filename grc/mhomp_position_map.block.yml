id: mhomp_position_map
label: MHOMP Position Map
category: '[MHOMP]/Displays and Files'
flags: [python]

parameters:
-   id: stations
    label: Stations
    dtype: raw
    default: '[station]'
-   id: truth_m
    label: True Positions (m)
    dtype: raw
    default: 'None'
    hide: part
-   id: update_period_s
    label: Update Period (s)
    dtype: real
    default: '0.1'
    category: Advanced
    hide: part
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
-   id: position
    domain: message

templates:
    imports: import gr_mhomp.blocks
    make: |-
        gr_mhomp.blocks.position_map(${stations}, ${truth_m}, update_period_s=${update_period_s})
        self._${id}_win = self.${id}.qwidget()
        ${gui_hint() % ('self._%s_win' % id)}

documentation: |-
    Shows the stations, their bearings, and the position in its 95% ellipse. It needs the QT GUI generate option.

    Input:
        position: from the locator.

    Parameters:
        True Positions: one (x, y), or one for each frame, in a loop.

file_format: 1
