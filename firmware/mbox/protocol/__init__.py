"""Datagrams and Modbus frames in; register accesses and motion frames out."""
