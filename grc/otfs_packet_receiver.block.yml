# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_packet_receiver
label: OTFS Packet Receiver
category: '[OTFS]/Packets'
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
- id: code
  label: Code
  dtype: string
  default: convolutional
  options: [ldpc-1/3, ldpc-1/2, ldpc-2/3, ldpc-3/4, ldpc-5/6, convolutional, none, auto]
  option_labels: [LDPC 1/3, LDPC 1/2, LDPC 2/3, LDPC 3/4, LDPC 5/6, Convolutional, None, Auto]
- id: estimator
  label: Estimator
  dtype: raw
  default: "'newton'"
  options: ["'newton'", "'subspace'", "'sbl'", "'somp3d'", "'threshold'"]
  option_labels: [newton, subspace, sbl, somp3d, threshold]
- id: array
  label: Array
  dtype: enum
  default: free
  options: [free, ula]
  option_labels: [Free, Calibrated ULA]
  hide: ${ 'none' if estimator == 'newton' else 'all' }
- id: passes
  label: Passes
  dtype: raw
  default: "'auto'"
  options: ["'auto'", '1', '2', '3']
  option_labels: [Auto, '1', '2', '3']
- id: paths
  label: Paths
  dtype: int
  default: 5
  hide: ${ 'none' if estimator == 'subspace' else 'all' }
- id: element_spacing
  label: Element Spacing
  dtype: real
  default: 0.5
  hide: ${ 'part' if estimator in ('newton', 'subspace') else 'all' }
- id: estimator_options
  label: Estimator Options
  dtype: raw
  default: '{}'
  hide: part
- id: detector
  label: Detector
  dtype: raw
  default: "'lmmse'"
  options: ["'lmmse'", "'ls'", "'mp'", "'mrc'"]
  option_labels: [lmmse, ls, mp, mrc]
- id: detector_options
  label: Detector Options
  dtype: raw
  default: '{}'
  hide: part
- id: max_offset_ppm
  label: Largest Offset (ppm)
  dtype: real
  default: 25
  hide: part
- id: correct_clock
  label: Correct Sample Clock
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: track
  label: Track
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: sounding
  label: Sounding
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: live
  label: Live
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if live else 'part' }
- id: symbols
  label: Symbol Ports
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: threads
  label: Threads
  dtype: int
  default: 1
  hide: part

inputs:
- label: antenna
  domain: stream
  dtype: complex
  multiplicity: ${ antennas }

outputs:
- label: symbols
  domain: stream
  dtype: complex
  multiplicity: ${ frame.users }
  hide: ${ not symbols }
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
- {id: frames, domain: message, optional: true}
- {id: channels, domain: message, optional: true}
- {id: bursts, domain: message, optional: true}

asserts:
- ${ (frame.users if detector == 'ls' else 1) <= antennas <= 64 }
- ${ estimator != 'subspace' or 1 <= paths < antennas }
- ${ passes == 'auto' or passes in range(1, 17) }
- ${ 0.01 <= element_spacing <= 100 }
- ${ isinstance(estimator_options, dict) }
- ${ isinstance(detector_options, dict) }
- ${ 1 <= threads <= 64 }
- ${ frame.delay_bins >= max(32, 16 * frame.users) }
- ${ 0 <= max_offset_ppm <= 500 }

templates:
  imports: from gnuradio import otfs
  make: |-
    otfs.packet_receiver(
        ${frame},
        ${antennas},
        code=${code},
        estimator=${estimator},
        detector=${detector},
        detector_options=${detector_options},
        max_offset_ppm=${max_offset_ppm},
        correct_clock=${correct_clock},
        track=${track},
        sounding=${sounding},
        live=${live},
        symbols=${symbols},
        threads=${threads},
    % if passes() != 'auto':
        passes=${passes},
    % endif
    % if estimator() == 'newton':
        array='${array}',
        element_spacing=${element_spacing},
    % elif estimator() == 'subspace':
        paths=${paths},
        element_spacing=${element_spacing},
    % endif
        estimator_options=${estimator_options},
    )

documentation: |-
  The base station: finds each burst in the array's streams, separates the users, and delivers the packets that pass their CRC.

  Frame: the ID of an OTFS Frame block.
  Antennas: 1 to 64. Fewer than users need a code of low rate, and not the detector ls.
  Code: that of the transmitters. With Auto, as on a two-way link that chooses its rates, each packet names its own.
  Estimator: newton needs nothing but the frame. subspace is the paper's; sbl and somp3d are its baselines. threshold reads the impulse pilot. For your own, type its class, or 'file.py:Class'.
  Array: Free assumes nothing of the antennas. A calibrated uniform linear array also gives angles.
  Passes: each after the first estimates and detects again, with what is believed of the data. Give 1 to 16, or Auto, which goes on for as long as a pass helps and a packet is missing.
  Paths: how many each user has. subspace must know it, and needs more antennas than paths.
  Element Spacing: of the linear array, in wavelengths.
  Estimator Options: a dictionary of further arguments for the estimator's class.
  Detector: lmmse, or ls as in the paper. mp and mrc are the textbook's, for small frames. For your own, type its class, or 'file.py:Class'.
  Detector Options: a dictionary of further arguments for the detector's class, such as {'max_iterations': 10}.
  Largest Offset (ppm): the largest carrier offset that is sought, 0 to 500.
  Correct Sample Clock: takes the sample clock to be off by as much as the carrier. Turn it off behind a frequency converter with its own oscillator.
  Track: carries the channels' statistics from each burst to the next. Turn it off to receive each frame on its own.
  Sounding: uses the packets that have arrived as pilots, for a better estimate on the port channels.
  Live: for a radio, which cannot wait. Frames that the decoder is too slow for are dropped, and counted.
  Symbol Ports: adds the outputs of the equalised symbols.
  Threads: how many frames are worked on at once, 1 to 64. The output and its order stay the same.

  antenna: one for each antenna, from any sample and at any level. The rx_time tags of the first set the time and count overflows.
  symbols: one for each user, of frame.data_cells for each frame found.
  pdus0, pdus1, ...: each user's packets, with sequence, snr_db, evm_db, frequency_offset_hz, delay_s and time_s.
  frames: a dictionary for each frame found, with each user's counts, offsets and whether it is within the guards.
  channels: each frame's estimate, which otfs.estimate_from_pmt reads.
  bursts: each frame's time and its users' arrivals, before any decoding, for an OTFS USRP Base Station.

file_format: 1
