# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_live_view
label: OTFS Live View
category: '[OTFS]'
flags: [python, need_qt_gui]

parameters:
- id: frame
  label: Frame
  dtype: raw
  default: frame
  hide: part
- id: update_s
  label: Update Period (s)
  dtype: real
  default: 0.2
  hide: part
- id: history_s
  label: History (s)
  dtype: real
  default: 30
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part

inputs:
- label: symbols
  domain: stream
  dtype: complex
  multiplicity: ${ frame.users }
- id: frames
  domain: message
  optional: true
- id: errors
  domain: message
  optional: true
- id: control
  domain: message
  optional: true

asserts:
- ${ 0.02 <= update_s <= 10 }
- ${ 1 <= history_s <= 86400 }

templates:
  imports: |-
    from gnuradio import otfs
    if __name__ == '__main__': otfs.display.exit_without_screen()
  make: |-
    otfs.live_view(${frame}, update_s=${update_s}, history_s=${history_s})
    self._${id}_win = self.${id}.widget
    ${gui_hint() % ('self._%s_win' % id)}

documentation: |-
  Shows each user's delay-Doppler map and paths, angles and constellation, and its SNR, EVM, packet loss, goodput and rate over time, with the lock and the overflows. It drops pictures, never samples. Angles need a receiver whose Array is a calibrated ULA.

  Frame: the ID of an OTFS Frame block.
  Update Period: in seconds, between the curves' points. Pictures come less often if drawing would take over a twentieth of one core.
  History: in seconds, how far back the curves go.
  GUI Hint: the place in the window, as for the QT GUI blocks: row, column, row span, column span. GRC makes all rows equally high, so beside a slider give the view a span of 20.

  symbols: one for each user, from an OTFS Receiver or OTFS Packet Receiver with Symbol Ports, or from an OTFS Detector.
  frames: from the OTFS Packet Receiver's port of that name, for the packet loss.
  errors: from the OTFS Error Rate's port of that name, for the bit error rate in place of the packet loss.
  control: from an OTFS USRP Base Station, for each user's state and remaining errors.

file_format: 1
