function file = asFile(name, value, folder)
%ASFILE The name of a file that holds VALUE, which is a design, an array or already a file's name.
%   A new file goes into FOLDER, and is called after NAME.
    file = fullfile(folder, [name '.mat']);
    if gofdm.internal.isText(value)
        file = char(value);
    elseif isstruct(value) && isscalar(value)
        value = rmfield(value, intersect(fieldnames(value), {'stations'})); %#ok<NASGU> The metadata has them too.
        save(file, '-struct', 'value', '-v7');
    elseif isnumeric(value) && ~isempty(value)
        save(file, 'value', '-v7');
    else
        error('gofdm:invalidArgument', '%s must be a design, an array or the name of a file, not a %s of size %s.', ...
            strrep(name, '_', ' '), class(value), mat2str(size(value)));
    end
end
