# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_error_rate
label: OTFS Error Rate
category: '[OTFS]'
flags: [python]

parameters:
- id: frame
  label: Frame
  dtype: raw
  default: frame
  hide: part
- id: symbols
  label: Symbol Ports
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: outputs
  label: BER Ports
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: label
  label: Label
  dtype: string
  default: Scores

inputs:
- label: sent
  domain: stream
  dtype: byte
  multiplicity: ${ frame.users }
- label: received
  domain: stream
  dtype: byte
  multiplicity: ${ frame.users }
- label: symbols
  domain: stream
  dtype: complex
  multiplicity: ${ frame.users }
  hide: ${ not symbols }

outputs:
- label: ber
  domain: stream
  dtype: float
  multiplicity: ${ frame.users }
  hide: ${ not outputs }
- id: errors
  domain: message
  optional: true

templates:
  imports: from gnuradio import otfs
  make: otfs.error_rate(${frame}, symbols=${symbols}, outputs=${outputs}, label=${label})

documentation: |-
  Scores every user: the bit error rate, the EVM if it has the symbols, and the NMSE if the bits have passed an OTFS Channel and an estimator.

  Frame: the ID of an OTFS Frame block.
  Symbol Ports: adds the inputs of the equalised symbols.
  BER Ports: adds the outputs, for a Number Sink or a Time Sink.
  Label: the scores are printed under it when the flowgraph stops. If it is empty, nothing is printed.

  sent: one for each user: the bits that its transmitter takes.
  received: one for each user: the receiver's hard bits.
  symbols: one for each user: the receiver's symbols.
  ber: one for each user, of one float a frame: its bit error rate so far.
  errors: every user's bit error rate in each frame, for the OTFS Live View.

file_format: 1
