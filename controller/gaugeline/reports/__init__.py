"""What is written from a journal: reports, certificates, charts and exports."""
