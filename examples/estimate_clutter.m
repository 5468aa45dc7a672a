function result = estimate_clutter(url)
% Sends simulated echoes to the service and loads the estimate. For MATLAB or Octave, with curl.
if nargin < 1
    url = 'http://127.0.0.1:8000';
end

% One chirp, and scatterers at delays of 20 and 75 samples.
sample_rate_hz = 1e6;
t = (0:63)' / sample_rate_hz;
waveforms = exp(1i * pi * (8e5 / 64e-6) * t .^ 2);
pulses = 16;
channel = zeros(128, pulses);
channel([21 76], :) = [1; 0.3] .* exp(2i * pi * rand(2, pulses));
received = conv2(channel, waveforms);
received = received + 0.05 * (randn(size(received)) + 1i * randn(size(received)));

folder = tempname();
mkdir(folder);
[recording, options, answer] = deal(fullfile(folder, 'in.mat'), fullfile(folder, 'request.json'), ...
                                    fullfile(folder, 'out.mat'));
cleanup = onCleanup(@() remove_folder(folder));
save('-v7', recording, 'received', 'waveforms', 'sample_rate_hz');

request.layout.axes = {'sample', 'pulse', 'receiver'};
file = fopen(options, 'w');
fwrite(file, jsonencode(request));
fclose(file);

command = sprintf('curl -sS -w "%%{http_code}" -o "%s" -F "request=@%s" -F "received=@%s" "%s/v1/estimate?format=mat"', ...
                  answer, options, recording, url);
[failed, status] = system(command);
if failed
    error('curl failed: %s', status);
elseif ~strcmp(strtrim(status), '200')
    error('The service answered %s: %s', status, fileread(answer));
end

result = load(answer);
[~, strongest] = max(result.prior_variance(1, 1, :));
fprintf('Strongest clutter at delay %d, %.0f m\n', result.delays(strongest), result.range_m(strongest));
end

function remove_folder(folder)
delete(fullfile(folder, '*'));
rmdir(folder);
end
