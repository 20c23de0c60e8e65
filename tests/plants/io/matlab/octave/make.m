% Writes the files of this folder. Run it in Octave with the control package.
pkg load control
save_header_format_string ("# Created by Octave");
A = int8 ([0 1; -2 -3]); B = sparse ([0; 1]); C = eye (2)(:, [2 1]); E = 2 * eye (2); D = 0; Ts = 0.1;
t = 0:0.5:2; z = [1+2i 3]; flags = [true false]; cube = zeros (2, 1, 2); runs(2).gain = 1;
notes = {"# name: D\n# type: scalar\n7", ['ab'; 'cd']};
f = (@(D) @(x) D * x) (5);
save -text workspace.txt A B C E D Ts t z flags cube runs notes f
sys = ss ([0 1; -2 -3], [0; 1], [1 0], 0, 0.1);
save -text ss.txt sys
save -v7 ss.mat sys
G = tf (1, [1 2]);
save -text tf.txt G
H = tf ({1, 2; 3, 0}, {[1 1], [1 2]; [1 1], 1});
model = struct ("A", -eye (2), "C", sparse ([false true]), "B", [1; 1]);
save -v6 v6.mat sys H model
