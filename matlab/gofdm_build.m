function gofdm_build(cuda)
%GOFDM_BUILD Compile the toolbox's MEX gateway. It needs CMake 3.24 and GCC or Clang.
%   GOFDM_BUILD builds the CPU kernels, and the CUDA back end if it finds nvcc and cuFFT.
%   GOFDM_BUILD('OFF') leaves CUDA out, and GOFDM_BUILD('ON') requires it.
    if nargin < 1
        cuda = 'AUTO';
    end
    here = fileparts(mfilename('fullpath'));
    work = tempname();
    mkdir(work);
    previous = cd(work);
    cleanup = onCleanup(@() leave(previous, work));

    % Paths reach the shell through the environment, and the compiler as plain relative names, so none needs quoting.
    setenv('GOFDM_SOURCE', fileparts(here));
    setenv('GOFDM_TARGET', here);
    setenv('GOFDM_CUDA_CHOICE', char(cuda));
    shell('cmake -S "$GOFDM_SOURCE" -B . -DGOFDM_CUDA="$GOFDM_CUDA_CHOICE"');
    shell('cmake --build . --parallel 4 && cmake --build . --target gofdm_static');
    shell('cp -R "$GOFDM_SOURCE/matlab/gofdm_gateway.cpp" "$GOFDM_SOURCE/include" .');
    if exist('OCTAVE_VERSION', 'builtin')
        % Octave's interleaved mode allocates complex outputs at half their size.
        [~, status] = mkoctfile('--mex', '-std=c++17', '-Iinclude', 'gofdm_gateway.cpp', ...
            '-L.', '-lgofdm_static', '-lgofdm_core', '-lpthread', '-ldl');
        if status ~= 0
            error('gofdm:build', 'mkoctfile failed; see its output above.');
        end
    else
        mex('-R2018a', 'CXXFLAGS=$CXXFLAGS -std=c++17', '-Iinclude', 'gofdm_gateway.cpp', ...
            'libgofdm_static.a', 'libgofdm_core.a', '-lpthread', '-ldl');
    end
    shell('mv -f gofdm_gateway.mex* "$GOFDM_TARGET" && { [ ! -f libgofdm_cuda.so ] || mv -f libgofdm_cuda.so "$GOFDM_TARGET"; }');
    fprintf('Built the gateway. Add %s to the path.\n', here);
end

function shell(command)
    [status, output] = system(['(' command ') 2>&1']);
    if status ~= 0
        error('gofdm:build', '%s failed:\n%s', command, output);
    end
end

function leave(previous, work)
    cd(previous);
    setenv('GOFDM_WORK', work);
    system('rm -rf "$GOFDM_WORK"');
end
