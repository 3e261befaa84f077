# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_recording_sink
label: OTFS Recording Sink
category: '[OTFS]/Recordings'
flags: [python]

parameters:
- id: frame
  label: Frame
  dtype: raw
  default: frame
  hide: part
- id: antennas
  label: Antennas
  dtype: int
  default: 4
- id: path
  label: File
  dtype: file_save
  default: capture.sigmf-meta
- id: datatype
  label: Datatype
  dtype: enum
  default: "'cf32_le'"
  options: ["'cf32_le'", "'ci16_le'"]
  option_labels: [cf32_le, ci16_le]
  hide: part
- id: code
  label: Code
  dtype: enum
  default: "'convolutional'"
  options: ["'ldpc-1/3'", "'ldpc-1/2'", "'ldpc-2/3'", "'ldpc-3/4'", "'ldpc-5/6'", "'convolutional'", "'none'", "'auto'"]
  option_labels: [ldpc-1/3, ldpc-1/2, ldpc-2/3, ldpc-3/4, ldpc-5/6, convolutional, none, auto]
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex
  multiplicity: ${ antennas }

asserts:
- ${ 1 <= antennas <= 64 }

templates:
  imports: from gnuradio import otfs
  make: otfs.recording_sink(${frame}, ${antennas}, ${path}, datatype=${datatype}, code=${code})

documentation: |-
  Records an array as SigMF, which "gr_otfs decode" and the OTFS Recording Source read. The recording can be read at every moment, so also after a crash.

  Frame: gives the sample rate, and is saved in the metadata.
  Antennas: 1 to 64, interleaved in one data file.
  File: NAME.sigmf-meta; the samples go to NAME.sigmf-data. The first samples replace an older recording.
  Datatype: ci16_le has half the size of cf32_le, and clips I and Q at 1.
  Code: that of the packets, saved for "gr_otfs decode".

  in: one stream an antenna. An rx_time tag on input 0 that shows lost samples starts a new capture, as does a new rx_freq.

  A full disk ends the flowgraph with a message.

file_format: 1
