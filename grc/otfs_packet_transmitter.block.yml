# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_packet_transmitter
label: OTFS Packet Transmitter
category: '[OTFS]/Packets'
flags: [python]

parameters:
- id: frame
  label: Frame
  dtype: raw
  default: frame
  hide: part
- id: user
  label: User
  dtype: int
  default: 0
- id: code
  label: Code
  dtype: string
  default: convolutional
  options: [ldpc-1/3, ldpc-1/2, ldpc-2/3, ldpc-3/4, ldpc-5/6, convolutional, none]
  option_labels: [LDPC 1/3, LDPC 1/2, LDPC 2/3, LDPC 3/4, LDPC 5/6, Convolutional, None]
- id: bundle
  label: Bundle PDUs
  dtype: bool
  default: 'False'
  hide: ${ 'none' if bundle else 'part' }

inputs:
- id: pdus
  domain: message

outputs:
- label: bursts
  domain: stream
  dtype: complex

asserts:
- ${ 0 <= user < frame.users }
- ${ frame.delay_bins >= max(32, 16 * frame.users) }

templates:
  imports: from gnuradio import otfs
  make: otfs.packet_transmitter(${frame}, ${user}, code=${code}, bundle=${bundle})

documentation: |-
  Turns each of one user's PDUs into a burst: a preamble, and a frame that holds the packet with its length, number and CRC.

  Frame: the ID of an OTFS Frame block.
  User: from 0.
  Code: the 5G LDPC code at one of five rates, the rate-1/2 convolutional code, or none. The receiver must use the same.
  Bundle PDUs: small PDUs that wait share a burst, and large ones are split and joined again. Use it for sockets and IP.

  pdus: of bytes, at most otfs.phy.PacketFormat(frame, code).payload_bytes each, or 1 MiB if bundled. Any other message is counted and left out.
  bursts: at frame.sample_rate and about unit power, with the length tag packet_len. Nothing lies between them.

file_format: 1
