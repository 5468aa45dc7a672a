function result = estimate_clutter(url)
% A closed loop on simulated echoes: each frame is sent with the waveform that the last one designed.
% For MATLAB or Octave, with curl.
if nargin < 1
    url = 'http://127.0.0.1:8000';
end
folder = tempname();
mkdir(folder);
cleanup = onCleanup(@() remove_folder(folder));

sample_rate_hz = 1e6;
t = (0:63)' / sample_rate_hz;
waveforms = exp(1i * pi * (8e5 / 64e-6) * t .^ 2);
pulses = 16;

request.layout.axes = {'sample', 'pulse', 'receiver'};
[~, request.channel] = fileparts(folder);
request.durable = false;
request.false_alarm_rate = 1e-6;
request.targets = 'tracks';
request.filters = 'none';
request.design = struct('estimation_weight', 0.5, 'max_iterations', 2);

for frame = 1:5
    % Scatterers at delays of 20 and 75 samples, and a target at 50. A real radar transmits here.
    channel = zeros(128, pulses);
    channel([21 76], :) = [1; 0.3] .* exp(2i * pi * rand(2, 1)) .* ones(1, pulses);
    channel(51, :) = 0.05 * exp(2i * pi * 0.25 * (0:pulses - 1));
    received = conv2(channel, waveforms);
    received = received + 0.05 * (randn(size(received)) + 1i * randn(size(received)));

    save('-v7', fullfile(folder, 'in.mat'), 'received', 'waveforms', 'sample_rate_hz');
    result = post(url, folder, request);
    waveforms = result.next_waveforms.';
    fprintf('Frame %d: %d track(s)\n', frame, numel(result.tracks.id));
end

[~, strongest] = max(result.prior_variance(1, 1, :));
fprintf('Strongest clutter at delay %d, %.0f m\n', result.delays(strongest), result.range_m(strongest));
fprintf('Track %d at delay %.0f\n', [result.tracks.id; result.tracks.delay]);
end

function result = post(url, folder, request)
[options, answer] = deal(fullfile(folder, 'request.json'), fullfile(folder, 'out.mat'));
file = fopen(options, 'w');
fwrite(file, jsonencode(request));
fclose(file);
command = sprintf('curl -sS -w "%%{http_code}" -o "%s" -F "request=@%s" -F "received=@%s" "%s/v1/estimate?format=mat"', ...
                  answer, options, fullfile(folder, 'in.mat'), url);
[failed, status] = system(command);
if failed
    error('curl failed: %s', status);
elseif ~strcmp(strtrim(status), '200')
    error('The service answered %s: %s', status, fileread(answer));
end
result = load(answer);
end

function remove_folder(folder)
delete(fullfile(folder, '*'));
rmdir(folder);
end
