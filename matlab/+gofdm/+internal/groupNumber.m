function number = groupNumber(name, group, design)
%GROUPNUMBER The number, from 1, of a group that is given by its number or by its station's name.
%   DESIGN is a design, or a grid, which has no names. NAME is the argument's, for the error.
    stations = {};
    if isstruct(design) && isfield(design, 'grid')
        if isfield(design, 'stations')
            stations = design.stations(1:min(end, size(design.grid, 3)));  % any existing stations come last
        end
        design = design.grid;
    end
    groups = size(design, 3);
    number = [];
    if gofdm.internal.isText(group)
        number = find(strcmp(char(group), stations), 1);
    elseif isnumeric(group) && isscalar(group)
        number = find(group == 1:groups);
    end
    if isempty(number)
        choices = sprintf('from 1 to %d', groups);
        if ~isempty(stations)
            choices = [choices ', or one of the stations ' strjoin(stations(:)', ', ')];
        end
        error('gofdm:invalidArgument', '%s must be a group %s.', name, choices);
    end
end
