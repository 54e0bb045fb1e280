%% Design pilots, plot their ambiguity function, and find a target
% Add the toolbox's folder to the path, and run gofdm_build once. MATLAB's editor opens this file as a live script.

%% The design
% Two stations at 28 GHz share 12 resource blocks. Each sends 16 pulses, and their sidelobes are to stay below -30 dB.
design = gofdm.optimize('groups', 2, 'carrier_frequency', 28e9, 'subcarrier_spacing', 120e3, 'resource_blocks', 12, ...
    'pulses', 16, 'max_speed', 15, 'range_window', 'hamming', 'doppler_window', 'hamming', 'waveform', 'cp-ofdm', ...
    'apsl_limit_db', -30, 'papr_limit_db', 4, 'effort', 'quick');
prs = gofdm.baseline('nr-prs', design);
fprintf('CPSL %.1f dB, where NR''s positioning signal has %.1f dB\n', design.metrics.cpsl_db, prs.metrics.cpsl_db);

%% The ambiguity function
s = design.scenario;
af = gofdm.ambiguity(design, 1, 1);
light = 299792458;
ranges = (0:s.max_delay) * light / (2 * s.fft_size * s.subcarrier_spacing);
velocities = -linspace(-s.max_doppler, s.max_doppler, s.doppler_bins) * light / (2 * s.carrier_frequency);
figure;
imagesc(ranges, velocities, 20 * log10(abs(af(1:numel(ranges), :)')), [-60, 0]);
axis xy;
colorbar;
xlabel('range (m)');
ylabel('velocity (m/s)');
title('Ambiguity function of the first station (dB)');

%% A target
% A person of 1 square metre is 50 m away, and comes closer at 5 m/s. The capture also has the station's own leakage,
% the ground and the radio's faults, so the list has static paths too.
heard = gofdm.capture(design, 'target', [50, -5, 0, 1]);
frames = gofdm.receive(design, heard);
for found = frames(1).detections(:)'
    fprintf('%6.1f m %6.1f m/s, SNR %.0f dB\n', found.range, found.velocity, found.snr_db);
end
