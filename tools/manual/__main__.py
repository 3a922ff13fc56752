"""python -m manual"""
