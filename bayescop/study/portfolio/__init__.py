"""A study of a book under candidate copulas."""
