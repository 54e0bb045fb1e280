function gofdm_build(cuda)
%GOFDM_BUILD Compile the toolbox's MEX gateway. It needs CMake 3.24 and GCC or Clang.
%   GOFDM_BUILD builds the CPU kernels, and the CUDA back end if it finds nvcc and cuFFT.
%   GOFDM_BUILD('OFF') leaves CUDA out, and GOFDM_BUILD('ON') requires it.
    if nargin < 1
        cuda = 'AUTO';
    end
    here = fileparts(mfilename('fullpath'));
    source = fileparts(here);
    % The compiler gets plain relative names, because mex and mkoctfile pass theirs through a shell.
    work = tempname();
    mkdir(work);
    addpath(here);
    previous = cd(work);
    cleanup = onCleanup(@() leave(previous, work));
    call = @(varargin) runOrFail(varargin, work);

    [settings, linking] = platformSettings();
    call('cmake', '-S', source, '-B', '.', ['-DGOFDM_CUDA=' char(cuda)], settings{:});
    call('cmake', '--build', '.', '--parallel', '4');
    call('cmake', '--build', '.', '--target', 'gofdm_static');
    call('cmake', '-E', 'copy', fullfile(here, 'gofdm_gateway.cpp'), '.');
    call('cmake', '-E', 'copy_directory', fullfile(source, 'include'), 'include');
    if exist('OCTAVE_VERSION', 'builtin')
        % Octave's interleaved mode allocates complex outputs at half their size.
        call(fullfile(OCTAVE_EXEC_HOME(), 'bin', 'mkoctfile'), '--mex', '-std=c++17', '-Iinclude', ...
            'gofdm_gateway.cpp', '-L.', '-lgofdm_static', '-lgofdm_core', linking{:});
    else
        libraries = '$LINKLIBS';
        if isunix && ~ismac
            % mex names -lstdc++ among its own libraries, which would undo -static-libstdc++, so they are replaced.
            libraries = ['-L"' fullfile(matlabroot, 'bin', computer('arch')) '" -lmx -lmex -lm'];
        end
        mex('-R2018a', 'CXXFLAGS=$CXXFLAGS -std=c++17', ['LINKLIBS=' strjoin([{libraries}, linking], ' ')], '-Iinclude', ...
            'gofdm_gateway.cpp', 'libgofdm_static.a', 'libgofdm_core.a');
    end
    clear('gofdm_gateway');
    for name = {['gofdm_gateway.' mexext()], 'libgofdm_cuda.so'}
        if isfile(name{1})
            call('cmake', '-E', 'rm', '-f', fullfile(here, name{1}));  % A library that is loaded must not be overwritten.
            call('cmake', '-E', 'copy', name{1}, here);
        end
    end
    rehash();
    fprintf('Built the gateway. Add %s to the path.\n', here);
end

function [settings, linking] = platformSettings()
    if ismac
        % An Intel MATLAB on Apple silicon runs under Rosetta, and needs Intel code.
        architecture = 'x86_64';
        if ~isempty(regexp(computer('arch'), 'maca64|aarch64|arm64', 'once'))
            architecture = 'arm64';
        end
        settings = {['-DCMAKE_OSX_ARCHITECTURES=' architecture], '-DCMAKE_OSX_DEPLOYMENT_TARGET=11.0'};
        linking = {};
    elseif ispc
        settings = {'-G', 'MinGW Makefiles'};
        linking = {'-static'};
    else
        % MATLAB loads its own, older C++ runtime, so the gateway carries the one that it was compiled against.
        settings = {'-DCMAKE_MODULE_LINKER_FLAGS=-static-libstdc++'};
        linking = {'-static-libstdc++', '-Wl,--exclude-libs,ALL', '-lpthread', '-ldl'};
    end
end

function runOrFail(words, folder)
    [status, output, messages] = gofdm.internal.runProgram(words, folder);
    if status ~= 0
        error('gofdm:build', '%s failed:\n%s%s', strjoin(words, ' '), output, messages);
    end
end

function leave(previous, work)
    cd(previous);
    gofdm.internal.removeFolder(work);
end
