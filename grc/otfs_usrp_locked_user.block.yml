# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_usrp_locked_user
label: OTFS USRP Locked User
category: '[OTFS]/Radios'
flags: [python, throttle]

parameters:
- id: frame
  label: Frame
  dtype: raw
  default: frame
  hide: part
- id: device
  label: Device
  dtype: string
  default: virtual
- id: user
  label: User
  dtype: int
  default: 0
- id: file
  label: File
  dtype: file_open
  hide: ${ 'none' if file else 'part' }
- id: frequency
  label: Frequency (Hz)
  dtype: real
- id: gain
  label: Gain (dB)
  dtype: real
- id: downlink_frequency
  label: Downlink Frequency (Hz)
  dtype: real
- id: receive_gain
  label: Receive Gain (dB)
  dtype: raw
  default: None
  hide: part
- id: code
  label: Code
  dtype: string
  default: convolutional
  options: [ldpc-1/3, ldpc-1/2, ldpc-2/3, ldpc-3/4, ldpc-5/6, convolutional, none, auto]
  option_labels: [LDPC 1/3, LDPC 1/2, LDPC 2/3, LDPC 3/4, LDPC 5/6, Convolutional, None, Auto]
- id: retries
  label: Retries
  dtype: int
  default: 64
  hide: part
- id: drop
  label: Drop When Full
  dtype: bool
  default: 'False'
  hide: part
- id: backoff_db
  label: Back-off (dB)
  dtype: real
  default: 14
- id: lead_s
  label: Lead (s)
  dtype: real
  default: 0.02
  hide: part
- id: clock_source
  label: Clock Source
  dtype: enum
  default: auto
  options: [auto, internal, external, gpsdo]
  option_labels: [Automatic, Internal, External, GPSDO]
  hide: ${ 'part' if clock_source == 'auto' else 'none' }
- id: time_source
  label: Time Source
  dtype: enum
  default: auto
  options: [auto, internal, external, gpsdo]
  option_labels: [As the clock, Internal, External, GPSDO]
  hide: ${ 'part' if time_source == 'auto' else 'none' }
- id: lo_offset
  label: LO Offset (Hz)
  dtype: raw
  default: None
  hide: part
- id: port
  label: Port
  dtype: string
  hide: part
- id: subdev
  label: Subdevices
  dtype: string
  hide: part
- id: receive_port
  label: Receive Port
  dtype: string
  hide: part
- id: receive_subdev
  label: Receive Subdevices
  dtype: string
  hide: part

inputs:
- id: pdus
  domain: message
  optional: true
  hide: ${ bool(file) }

outputs:
- id: received
  domain: message
  optional: true

asserts:
- ${ device.strip() != '' }
- ${ frequency > 0 }
- ${ 0 <= backoff_db <= 80 }
- ${ retries >= 0 }
- ${ 0.01 <= lead_s <= 0.1 }
- ${ 0 <= user < frame.users }
- ${ abs(downlink_frequency - frequency) >= frame.sample_rate }

templates:
  imports: from gnuradio import otfs
  make: |-
    otfs.usrp_locked_user(
        ${frame},
        device=${device},
        frequency=${frequency},
        gain=${gain},
        user=${user},
        file=${file},
        downlink_frequency=${downlink_frequency},
        receive_gain=${receive_gain},
        code=${code},
        retries=${retries},
        drop=${drop},
        backoff_db=${backoff_db},
        lead_s=${lead_s},
        clock_source='${clock_source}',
        time_source='${time_source}',
        lo_offset=${lo_offset},
        port=${port},
        subdev=${subdev},
        receive_port=${receive_port},
        receive_subdev=${receive_subdev},
    )

documentation: |-
  One user on a USRP with its own crystal. It listens to the base station's downlink, joins, and then sends its PDUs. It has run only against stand-ins, not a radio.

  Frame: the ID of an OTFS Frame block.
  Device: UHD's arguments, such as serial=31A2B3C. With virtual, nothing goes on the air: a simulated base station receives the bursts. It takes arguments too, such as virtual,clock_ppm=15,downlink_snr_db=10.
  User: from 0.
  File: is sent in place of PDUs. The flowgraph then ends once all of it is acknowledged, or given up. The block's shortfall() says which.
  Frequency: of the uplink, in Hz. It has no default: give one that you may use.
  Gain: in dB. It has no default: start low. The user may lower its power, but never raises it.
  Downlink Frequency: in Hz, the base station's.
  Receive Gain: in dB. None is the middle of the device's range.
  Code: of the uplink. Both ends need the same. With Auto the base station chooses each user's modulation and code.
  Retries: how often this end sends lost bytes again. 0 sends everything once.
  Drop When Full: drops the PDUs that would wait more than 0.1 s, as IP wants. Otherwise they all wait.
  Back-off: in dB, the mean power under full scale. A burst that would still clip is scaled down.
  Lead: in seconds, how long before its slot a burst is handed to the device. Raise it if bursts are late.
  Clock Source: the 10 MHz reference. Automatic is internal, which is enough.
  Time Source: the PPS.
  LO Offset: in Hz. None puts the LO just outside the band.
  Port: the connector that sends, such as TX/RX. Empty keeps the device's own.
  Subdevices: UHD's specification, such as A:A A:B. Empty keeps the device's own.
  Receive Port: the connector that hears the downlink. Empty keeps the device's own.
  Receive Subdevices: the one that hears it. Empty follows Subdevices.

  pdus: of up to 1 MiB each. They wait until the user is locked.
  received: the PDUs that the base station sends to this user.

file_format: 1
