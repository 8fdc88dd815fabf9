"""Drivers that read and write the variables of a PLC: OPC UA, Siemens S7 and EtherNet/IP."""
