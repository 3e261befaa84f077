# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_recording_source
label: OTFS Recording Source
category: '[OTFS]/Recordings'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_open
- id: antennas
  label: Antennas
  dtype: int
  default: 4
- id: datatype
  label: Raw Datatype
  dtype: string
  default: ''
  hide: part
- id: frame
  label: Frame
  dtype: raw
  default: frame
  hide: part

outputs:
- label: out
  domain: stream
  dtype: complex
  multiplicity: ${ antennas }

asserts:
- ${ 1 <= antennas <= 64 }

templates:
  imports: from gnuradio import otfs
  make: otfs.recording_source(${path}, antennas=${antennas}, datatype=${datatype}, frame=${frame})

documentation: |-
  Replays a recording once, as fast as it is taken, and then ends the flowgraph.

  File: SigMF metadata (.sigmf-meta), a collection of one recording an antenna (.sigmf-collection), an archive (.sigmf, also compressed), an IQ WAV file, a File Meta Sink's file, or a raw file.
  Antennas: the recording's channel count; for a raw file, how many it interleaves.
  Raw Datatype: that of a raw file, such as ci16_le. Leave it empty for SigMF, and for a File Sink's complex samples.
  Frame: the samples are resampled to this frame's rate, and centred on its carrier. None leaves them as they are.

  out: one stream an antenna; integers are scaled to a full scale of 1. The first sample, and the first after each overflow or retune, carries the tags rx_time, rx_rate and rx_freq, as from a USRP.

  A truncated file gives its whole samples and a warning.

file_format: 1
