# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_packet_source
label: OTFS Packet Source
category: '[OTFS]/Packets'
flags: [python]

parameters:
- id: frame
  label: Frame
  dtype: raw
  default: frame
  hide: part
- id: path
  label: File
  dtype: file_open
- id: code
  label: Code
  dtype: string
  default: convolutional
  options: [ldpc-1/3, ldpc-1/2, ldpc-2/3, ldpc-3/4, ldpc-5/6, convolutional, none]
  option_labels: [LDPC 1/3, LDPC 1/2, LDPC 2/3, LDPC 3/4, LDPC 5/6, Convolutional, None]
- id: repeat
  label: Repeat
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']

outputs:
- id: pdus
  domain: message

asserts:
- ${ len(path) > 0 }

templates:
  imports: from gnuradio import otfs
  make: otfs.packet_source(${frame}, ${path}, code=${code}, repeat=${repeat})

documentation: |-
  Sends a file's bytes as PDUs, a full packet at a time, and then ends. It reads only as fast as its consumers take.

  Frame: the ID of an OTFS Frame block.
  File: a file or a pipe.
  Code: that of the OTFS Packet Transmitter, which sets the size of a packet.
  Repeat: starts again at the file's end, for ever.

  pdus: for an OTFS Packet Transmitter.

file_format: 1
