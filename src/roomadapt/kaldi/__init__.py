"""Kaldi's files: tables, archives, data and lang directories, models, trees and FSTs."""
