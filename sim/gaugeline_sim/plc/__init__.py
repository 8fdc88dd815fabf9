"""Simulated PLCs: the server side of OPC UA, S7 and EtherNet/IP, as far as a station uses them."""
