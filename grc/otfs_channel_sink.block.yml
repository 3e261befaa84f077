# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_channel_sink
label: OTFS Channel Sink
category: '[OTFS]/Packets'
flags: [python]

parameters:
- id: frame
  label: Frame
  dtype: raw
  default: frame
- id: antennas
  label: Antennas
  dtype: int
  default: 4
- id: path
  label: File
  dtype: file_save
  default: channels.npz

inputs:
- id: frames
  domain: message
- id: channels
  domain: message

templates:
  imports: from gnuradio import otfs
  make: otfs.channel_sink(${frame}, ${antennas}, ${path})

documentation: |-
  Saves each frame's channel for each user, with delays and Dopplers against a fixed origin. The file appears when the flowgraph stops.

  Frame: the ID of an OTFS Frame block.
  Antennas: as many as the receiver has.
  File: ends in .npz or .mat. "gr_otfs channels" draws it, and a study can replay it.

  frames, channels: from the OTFS Packet Receiver's ports of the same names.

file_format: 1
