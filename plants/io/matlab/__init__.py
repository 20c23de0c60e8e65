"""What MATLAB and Octave save: .mat files of every version, Octave's text, and the objects within them."""
