function yes = isText(value)
%ISTEXT Whether a value is a row of characters or one string.
    yes = (ischar(value) && size(value, 1) == 1) || (isa(value, 'string') && isscalar(value));
end
