"""The derivatives of an observable, at one frequency or across a spectrum."""
