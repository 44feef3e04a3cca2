function [J, N, B, bl_scoeff, alpha, scoeff, wcoeff] = format_v1_rejected
% Directional wavelet coefficients on the sphere, written by s2dw_mpi in S2DW's form.
% scoeff(l + 1, m + 1) is the scaling part, for l < bl_scoeff.
% wcoeff{j + 1}(phi, theta, chi) is depth j, for j from 0 to J.
% Signal: {"nside": 4, "masked": 1, "masked_pixels": 48, "removed_monopole_and_dipole": "289.98400201428325 3.131663585457907 -1.9948097609136386 4.764962400268665"}
%
%
%
%
%
%
%
%
%
%
%
%
%
%
J = 3;
N = 1;
B = 6;
bl_scoeff = 1;
alpha = 2.0;

% The sizes in phi, theta and chi
wcoeff_size_aa(1) = 11;
wcoeff_size_bb(1) = 12;
wcoeff_size_gg(1) = 1;
wcoeff_size_aa(2) = 11;
wcoeff_size_bb(2) = 12;
wcoeff_size_gg(2) = 1;
wcoeff_size_aa(3) = 5;
wcoeff_size_bb(3) = 6;
wcoeff_size_gg(3) = 1;
wcoeff_size_aa(4) = 3;
wcoeff_size_bb(4) = 4;
wcoeff_size_gg(4) = 1;

% The scaling part: real parts and then imaginary parts, by degree
parts = load([mfilename('fullpath') '_scoeff.dat']);
parts = reshape(parts, [], 2);
scoeff = zeros(bl_scoeff);
scoeff(triu(true(bl_scoeff))) = complex(parts(:, 1), parts(:, 2));
scoeff = scoeff.';

% The depths, one after another
values = load([mfilename('fullpath') '_wcoeff.dat']);
shapes = [wcoeff_size_aa; wcoeff_size_bb; wcoeff_size_gg];
wcoeff = mat2cell(values, prod(shapes, 1), 1).';
for depth = 1:J + 1
    wcoeff{depth} = reshape(wcoeff{depth}, shapes(:, depth).');
end
