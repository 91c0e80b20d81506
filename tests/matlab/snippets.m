% Each line sets r. A line that starts with a space continues the one before.
r = [2^3^2, -2^2, 2^-1^2, 2^-1*4, 1d-1, ~1 + 1, 1:2 + 1, 1|0 && 0, 3 > 2 > 1];
a = 2; r = [a -1, a - 1, a-1, a' a', a (1), -a^2', 1 -a, 1, -2 + ...
   3];
r = [1 2, % a comment
   3 4;
   ];
r = {1, 'it''s; 100%' [1 2] {} @(x) x + 1}; r{5} = r{5}(2);
r = [1./[1 2] 2.^[1 2] 2.*[1 2] 2.\[1 2] [1 2].'.'];
r = [1 2; 3 5]; r = {r\[1; 2], [1 2]/r, r^-2, r*r', r.^0.5, [r; 1 1]\[1; 2; 4], r + [1; 2], r > [2 3], ~r};
r = {(-8)^(1/3), sqrt(-4), log(-1), (1 + 2i)', abs(3 + 4i), (2i)^2, 1/0, -1/0, 0/0, exp(1000), log(0), [-1 4].^0.5};
r = {0:0.1:0.3, 5:-2:0, 1:0, 0.1:0.1:0.1, numel(0:0.01:1), 'a' + 1, true + true, -true};
v = 1:5; m = reshape(1:12, 3, 4); r = {v(end), v([1; 2]), v(v > 2), v(:), m(:, end), m(end, 2:end), m(5), m([1 2; 3 4]), m(m > 9), m(:)', v(min(end, 9)), m(2, v(end) - 2), v([])};
x = reshape(1:24, 2, 3, 4); r = {x(:, :, 2), x(2, 7), x(1, :, end), squeeze(x(1, 1, :)), size(x), sum(x, 3), permute(x, [3 1 2]), x(:, :)};
r = []; r(3) = 1; r(2, 2) = 5; r(:, end + 1) = [7; 8]; r(1, :) = 9;
r = zeros(2, 1); r(4) = 1; r([1 2]) = [5 6]; r(r == 0) = -1;
r(2, :) = [1 2 3]; r(:, :, 2) = 1;
r(:, 1) = [1 2 3]; r(:, 2) = 1:3; r(:) = 6:-1:1;
r = reshape(1:9, 3, 3); r(2, :) = []; r(:, [1 3]) = []; r(1) = [];
r = 'abc'; r(2) = 'X'; r(end + 1) = 'd'; r = {r, r([1 1]), [r; r], ['a' 66], [r'; 'e']};
r = true(1, 2); r(3) = 2; s = [1 2]; s(1) = 1i; r = {r, s, [true false], [true 2], [[] 1], [zeros(1, 0); 1 2], ['' 'a']};
a = [1 2]; b = a; b(1) = 5; s.a = a; t = s; t.a(2) = 7; r = {a, b, s, t};
r.a.b(2).c = 1; r.a.b(1).d{3} = 'x'; r.('e') = numel(r.a.b);
s(2).x = 5; s(1).x = 4; r = {[s.x], {s.x}, size(s), s(end), isfield(s, 'x'), isfield(s(1), {'x', 'y'}), fieldnames(s)};
s = struct('a', {1, 2}, 'b', 3); r = {s, rmfield(s(1), 'a'), setfield(s(1), 'c', 2), getfield(s(2), 'a'), struct2cell(s(1)), cell2struct({1; 2}, {'p'; 'q'}, 1)};
c = cell(2, 2); c{3} = 1; c(1, :) = {5, 'a'}; c{3, 1} = [1 2]; r = {c, c(2), c', [c{1, 1}, c{3, 1}], [c(1), {2}, 3], c{3, 1}(2)};
c = {1, 2, 3}; c(2) = []; [a, b] = c{:}; [p, q] = deal(b, a); [~, i] = max([1 9 3]); r = [a b p q i max(c{:})];
r = 0; for k = [1 2; 3 4], r = 10*r + k(2); end, for k = {1, 2}, r = r + k{1}; end, for k = [], r = 0; end
r = []; for i = 1:3 for j = 1:3, if j > i, break, end, if j == 2 continue; end, r(end + 1) = 10*i + j; end end
r = 1; while r < 100, r *= 3; end; r += 1; r++;
if [1 1 0], r = 1; elseif [], r = 2; elseif 'a', r = 3; else r = 4; end
r = {}; for k = {1, 'a', 3, 'zz'}, switch k{1}, case {1, 2}, r{end + 1} = 'n'; case 'a', r{end + 1} = 's'; otherwise, r{end + 1} = 'o'; end, end
try, r = 1; error('my:id', 'bad %d', 3); r = 2; catch e
   r = {r, e.message}; end
try, v = 1:2; r = v(3); catch, try, r = nothing_here; catch, r = 5; end, end
a = 1; f = @(x) x + a; a = 2; g = @(f, varargin) f(varargin{:}); h = @() @(y) y*a; k = h(); r = [f(1), g(@max, 3, 4), k(5), feval('min', 1, 2), feval(f, 0)];
for k = 1:2, eval(['x' num2str(k) ' = k^2;']); end, eval('error(''no'')', 'x3 = 7;'); r = [x1, eval('x2 + 1'), x3, exist('x1', 'var'), exist('x9')];
x = 1; y = 2; clear x; r = [exist('x', 'var'), exist('y', 'var')];
[a, b] = several(1, 2, 3); r = {a, b, several(4), counter(), counter(), recursive(5)};
global shared; shared = 1; raise_shared(); r = shared; clear -global shared
a = 3; script_beside; r = b;
r = {cellfun(@numel, {'ab', 1}), cellfun(@(x, y) [x y], {1; 2}, {3; 4}, 'UniformOutput', false), arrayfun(@(x) 2*x, [1 2; 3 4]), cellfun('isempty', {[], 1}), num2cell([1 2]), cell2mat({1 2; 3 4}), bsxfun(@plus, [1; 2], [1 2])};
r = {num2str(3), num2str(-pi), num2str(1234.56789), num2str(1e-5), num2str(pi, 10), num2str(2.5, '%05.2f'), num2str([1 20]), num2str(NaN), int2str(2.5), mat2str([1 2.5; 3 4]), num2str(true), num2str(123456789.123)};
r = {sprintf('%d-%s|', 1, 'ab', 2, 'c'), sprintf('%5.2f%%\n', [1 2]), sprintf('%g %e', 0.1, 2), sprintf('a%s'), sprintf('%d', 'ab'), sprintf('%s', 65), sprintf('%d %d,', 1:3), sprintf('%3d', Inf), sprintf('%.15g', 1/3)};
n = char('a', 'bcd', 'bc'); r = {n, deblank(n(1, :)), cellstr(n), strmatch('bc', n), strmatch('bc', n, 'exact'), strmatch('bc', {'bc', 'bcd'}, 'exact'), strvcat('a', '', 'bb'), strtrim('  a '), size(n)};
r = {strcat('a ', 'b'), strcat({'a ', 'b'}, '_', 'x'), upper('a'), strrep('abab', 'b', 'cc'), strfind('aaab', 'aa'), strsplit('a,b', ','), strjoin({'a', 'b'}, '+'), strtok(' ab c'), str2double({'1e3', 'x'}), str2num('1 2'), blanks(2), fullfile('a', 'b.m')};
r = {strcmp('a', 'a'), strcmp('a', {'a', 'b', 1}), strcmpi('A', 'a'), strncmp('abc', 'abd', 2), strcmp(1, 1), isequal({1, 'a'}, {1, 'a'}), isequal([1 2], [1; 2]), 'abc' == 'abd', startsWith('abc', 'ab')};
[a, b] = ismember({'x', 'z'}, {'y', 'x'}); r = {a, b, ismember(2, [1 2]), ismember('x', {'x'}), unique([3 1 3]), unique({'b'; 'a'; 'b'}), setdiff([1 2 3], 2), union([1; 2], [2; 5]), intersect({'a', 'b'}, {'b'})};
m = [1 5 3; 4 2 NaN]; [a, b] = max(m); [c, d] = min(m, [], 2); r = {a, b, c, d, max(m, 3), max([]), sum(m), sum([]), prod([1 2 3]), mean(m, 2), any(m > 4), all(m(:) > 0), cumsum(m, 2), cumprod([1 2 3]), diff([1 4 9])};
x = [1 2; 4 3; 2 9]; r = {std(x), var(x(:, 1), 1), median(x), cov(x), corrcoef(x), norm(x), norm(x(:), 1), norm(x, 'fro'), norm(x(1, :), Inf), dot([1 2], [3; 4]), nnz(x > 2)};
[a, b] = sort([3 1 NaN 1], 'descend'); [i, j] = find([0 1; 1 1]); r = {a, b, i, j, sort([3 1; 2 0]), sort({'b', 'a'}), sortrows([2 1; 1 5; 1 2]), sortrows([2 1; 1 5], -2), find([0 1 1], 1), find([0; 1; 1], 1, 'last'), find(0)};
[a, b] = size(ones(2, 3, 4)); r = {a, b, zeros(2), ones([1 2]), NaN(2, 1), eye(2, 3), repmat([1 2], 2), repmat('ab', 1, 2), reshape(1:4, [], 2), linspace(0, 1, 3), diag([1 2], 1), diag([1 2; 3 4]), kron([1 2], eye(2)), blkdiag(1, [2 3]), length(zeros(3, 0)), cat(3, 1, 2)};
m = [1 2; 3 4]; [x, y] = meshgrid(1:2, 1:3); [p, q] = ndgrid(1:2, 1:3); r = {x, y, p, q, fliplr(m), flipud(m), tril(m), triu(m, 1), circshift(1:4, 1), sub2ind([2 3], 2, 3), horzcat(1, 2), vertcat(1, 2)};
m = [4 1; 1 3]; [v, d] = eig(m); r = {inv(m), det(m), chol(m), chol(m, 'lower'), eig(m), v*d/v, trace(m), rank(m), pinv([1 2]), expm(m), sqrtm(m), svd(m), sort(roots([1 -3 2])), polyval([1 2], [3 4]), polyfit(1:3, [2 4 7], 1), conv([1 1], [1 2]), interp1([1 2], [3 5], [1.5 3])};
x = [-2.5 0.5 1.5]; r = {round(x), fix(x), floor(x), ceil(x), sign(x), mod(x, 2), rem(x, 2), mod(0.3, 0.1), mod(5, 0), nthroot(-8, 3), power(2, 3), atan2(1, 2), eps, eps(8), factorial(5), nchoosek(5, 2), xor(1, 0), double(int32(7)/2)};
r = {gamma(2.5), gammaln(9), erf(0.3), erfc(3), erfinv(0.2), log1p(0.1), log10(5), log2(5), beta(2, 3), betainc(0.3, 2, 3), gammainc(1, 2), psi(2), asinh(1), tanh(1)};
r = {ischar('a'), iscell({}), isstruct(1), isnumeric(true), islogical(1 > 0), isreal(1i), isempty(''), isscalar(1), isvector([1 2]), isrow([1; 2]), class({}), isa(1, 'numeric'), iscellstr({'a'}), isnan([1 NaN]), isfinite(Inf)};
o = optimset('TolX', 1e-14, 'TolFun', 1e-14); [x, ~, flag] = fsolve(@(x) [x(1)^2 - 2; x(1)*x(2) - 1], [1; 1], o); r = {x, flag > 0, fzero(@(x) cos(x) - x, [0 1], o), fzero(@(x) x^3 - 5, 1, o), fsolve('cos', 1, o), integral(@(x) exp(-x.^2), 0, Inf)};
r = round(1e4*[fminbnd(@(x) (x - 0.3)^2, 0, 1), fminsearch(@(x) (x(1) - 1)^2 + (x(2) - 2)^2, [0 0], optimset('TolX', 1e-9, 'TolFun', 1e-14))]);
s = load('seven.mat'); load six a; load('four'); load table.txt; t = load('text.mat'); r = {s, a, m, table, t, csvread('table.txt')};
