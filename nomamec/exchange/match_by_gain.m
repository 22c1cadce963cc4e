function match_by_gain(folder, answers_file)
% Answers every instance of an export by channel gain. Runs in MATLAB and in GNU Octave.
%
%   python -m nomamec export RUN_DIR exported --format mat
%   >> match_by_gain('exported', 'answers.csv')
%   python -m nomamec score RUN_DIR answers.csv --name by_gain --one-based
%
% To judge your own method, copy this file and replace the function match below.
if nargin < 1, folder = 'exported'; end
if nargin < 2, answers_file = 'answers.csv'; end
files = dir(fullfile(folder, 'set*.mat'));
assert(~isempty(files), 'There is no exported .mat file in %s', folder);
out = fopen(answers_file, 'w');
fprintf(out, 'instance_set,trial,ue,helper,server,rb,wall_s\n');
for f = 1:numel(files)
    data = load(fullfile(folder, files(f).name));
    n_ues = data.n_ues;
    for t = 1:numel(data.trial)
        % reshape, since squeeze would also drop a side that has one member
        gain_helper = reshape(data.gain_helper(t, :, :, :), n_ues, data.n_helpers, data.n_rbs);
        gain_server = reshape(data.gain_server(t, :, :, :), n_ues, data.n_servers, data.n_rbs);
        started = tic;
        partners = match(gain_helper, gain_server, data.servers_max_ues(t, :));
        wall_s = toc(started);
        % The set and the trial are labels: copy them as they are.
        labels = repmat([data.instance_set, data.trial(t)], n_ues, 1);
        rows = [labels, (1:n_ues)', partners, repmat(wall_s, n_ues, 1)];
        fprintf(out, '%d,%d,%d,%d,%d,%d,%.6g\n', rows');
    end
end
fclose(out);
end

function partners = match(gain_helper, gain_server, places)
% A row [helper, server, rb] for each UE, counted from 1, with 0 for none.
% Each UE takes its strongest free server and RB, and then the strongest free helper on that RB.
[n_ues, n_servers, n_rbs] = size(gain_server);
n_helpers = size(gain_helper, 2);
partners = zeros(n_ues, 3);
for ue = 1:n_ues
    gains = reshape(gain_server(ue, :, :), n_servers, n_rbs);
    gains(places == 0, :) = -1;
    gains(:, nonzeros(partners(:, 3))) = -1;
    [gain, best] = max(gains(:));
    if isempty(gain) || gain < 0  % no RB is left, so the UE computes everything itself
        partners(ue, 2) = find(places > 0, 1);
    else
        [server, rb] = ind2sub([n_servers, n_rbs], best);
        free = setdiff(1:n_helpers, partners(:, 1));
        partners(ue, 2:3) = [server, rb];
        if ~isempty(free)
            [~, best] = max(gain_helper(ue, free, rb));
            partners(ue, 1) = free(best);
        end
    end
    places(partners(ue, 2)) = places(partners(ue, 2)) - 1;
end
end
