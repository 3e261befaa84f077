# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_usrp_base_station
label: OTFS USRP Base Station
category: '[OTFS]/Radios'
flags: [python, throttle]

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
- id: device
  label: Device
  dtype: string
  default: virtual
- id: frequency
  label: Frequency (Hz)
  dtype: real
  default: frame.carrier_frequency
- id: gain
  label: Gain (dB)
  dtype: raw
  default: None
- id: downlink_frequency
  label: Downlink Frequency (Hz)
  dtype: real
- id: downlink_gain
  label: Downlink Gain (dB)
  dtype: real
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
- id: lo_sharing
  label: LO Sharing
  dtype: enum
  default: internal
  options: [internal, export, external]
  option_labels: [Without cables, Channel 0 exports, External generator]
  hide: ${ 'part' if lo_sharing == 'internal' else 'none' }
- id: port
  label: Port
  dtype: string
  hide: part
- id: subdev
  label: Subdevices
  dtype: string
  hide: part
- id: downlink_port
  label: Downlink Port
  dtype: string
  hide: part
- id: downlink_subdev
  label: Downlink Subdevices
  dtype: string
  hide: part

inputs:
- id: frames
  domain: message
# Listed one by one, because a port with a multiplicity of 1 would lose its number.
- {id: pdus0, domain: message, optional: true}
- {id: pdus1, domain: message, optional: true, hide: '${ frame.users <= 1 }'}
- {id: pdus2, domain: message, optional: true, hide: '${ frame.users <= 2 }'}
- {id: pdus3, domain: message, optional: true, hide: '${ frame.users <= 3 }'}
- {id: pdus4, domain: message, optional: true, hide: '${ frame.users <= 4 }'}
- {id: pdus5, domain: message, optional: true, hide: '${ frame.users <= 5 }'}
- {id: pdus6, domain: message, optional: true, hide: '${ frame.users <= 6 }'}
- {id: pdus7, domain: message, optional: true, hide: '${ frame.users <= 7 }'}
- {id: pdus8, domain: message, optional: true, hide: '${ frame.users <= 8 }'}
- {id: pdus9, domain: message, optional: true, hide: '${ frame.users <= 9 }'}
- {id: pdus10, domain: message, optional: true, hide: '${ frame.users <= 10 }'}
- {id: pdus11, domain: message, optional: true, hide: '${ frame.users <= 11 }'}
- {id: pdus12, domain: message, optional: true, hide: '${ frame.users <= 12 }'}
- {id: pdus13, domain: message, optional: true, hide: '${ frame.users <= 13 }'}
- {id: pdus14, domain: message, optional: true, hide: '${ frame.users <= 14 }'}
- {id: pdus15, domain: message, optional: true, hide: '${ frame.users <= 15 }'}

outputs:
- label: antenna
  domain: stream
  dtype: complex
  multiplicity: ${ antennas }
- id: control
  domain: message
  optional: true

asserts:
- ${ 1 <= antennas <= 64 }
- ${ device.strip() != '' }
- ${ frequency > 0 }
- ${ abs(downlink_frequency - frequency) >= frame.sample_rate }
- ${ retries >= 0 }
- ${ 0.01 <= lead_s <= 0.1 }

templates:
  imports: from gnuradio import otfs
  make: |-
    otfs.usrp_base_station(
        ${frame},
        ${antennas},
        device=${device},
        frequency=${frequency},
        gain=${gain},
        downlink_frequency=${downlink_frequency},
        downlink_gain=${downlink_gain},
        code=${code},
        retries=${retries},
        drop=${drop},
        lead_s=${lead_s},
        clock_source='${clock_source}',
        time_source='${time_source}',
        lo_offset=${lo_offset},
        lo_sharing='${lo_sharing}',
        port=${port},
        subdev=${subdev},
        downlink_port=${downlink_port},
        downlink_subdev=${downlink_subdev},
    )

documentation: |-
  An OTFS USRP Array Source whose device also sends a downlink, so that users need no shared reference. It has run only against stand-ins, not a radio.

  Frame: the ID of an OTFS Frame block.
  Antennas: 1 to 64, over all units.
  Device: UHD's arguments, such as serial=31A2B3C or addr0=192.168.10.2,addr1=192.168.20.2. With virtual, simulated users lock to the downlink, and send packets of zeros through the virtual radio, no faster than real time. It takes arguments too, such as virtual,snr_db=15,power_db=0:-6,pace=0.2.
  Frequency: in Hz.
  Gain: in dB. None is the middle of the device's range.
  Downlink Frequency: in Hz. It has no default: give one that you may use.
  Downlink Gain: in dB. It has no default: start low.
  Code: of the uplink. Both ends need the same. With Auto the base station chooses each user's modulation and code.
  Retries: how often this end sends lost bytes again. 0 sends everything once.
  Drop When Full: drops the PDUs that would wait more than 0.1 s, as IP wants. Otherwise they all wait.
  Lead: in seconds, how long before its time a burst is handed to the device. Raise it if bursts are late.
  Clock Source: the 10 MHz reference. Automatic is external for several units, and internal for one.
  Time Source: the PPS.
  LO Offset: in Hz. None puts the LO just outside the band.
  LO Sharing: how the channels' oscillators are cabled.
  Port: the connector that receives, such as RX2. Empty keeps the device's own.
  Subdevices: UHD's specification, such as A:A A:B. Empty keeps the device's own.
  Downlink Port: the connector that sends. Empty keeps the device's own.
  Downlink Subdevices: those that send. Empty keeps the device's own.

  frames: from the OTFS Packet Receiver's port frames, which says what has arrived. Connect its port bursts here too, so that the users' probes need not wait for the decoder.
  pdus0, pdus1, ...: one for each user, of up to 1 MiB each, for the downlink.
  control: each user's state and remaining errors, for an OTFS Live View.
  antenna: one for each antenna, with the tags rx_time, rx_rate and rx_freq at the start and after each overflow. If the receiver falls behind a radio, whole slots are dropped, and the probes' last.

file_format: 1
