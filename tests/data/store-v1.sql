-- The tables that a server of format version 1 makes in PostgreSQL, from pg_dump.
CREATE TABLE public.faltung_filters (
    name text NOT NULL COLLATE pg_catalog."C",
    revision text NOT NULL,
    tap_count bigint NOT NULL,
    channel_count bigint NOT NULL,
    input_count bigint NOT NULL,
    sample_rate_hz double precision NOT NULL,
    description bytea NOT NULL,
    create_time_us bigint NOT NULL,
    checksum text NOT NULL
);
CREATE TABLE public.faltung_format (
    version bigint NOT NULL
);
CREATE TABLE public.faltung_tap_parts (
    name text NOT NULL COLLATE pg_catalog."C",
    part bigint NOT NULL,
    data bytea NOT NULL
);
ALTER TABLE ONLY public.faltung_tap_parts ALTER COLUMN data SET STORAGE EXTERNAL;
CREATE TABLE public.faltung_totals (
    filter_count bigint NOT NULL,
    tap_bytes bigint NOT NULL
);
ALTER TABLE ONLY public.faltung_filters
    ADD CONSTRAINT faltung_filters_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.faltung_tap_parts
    ADD CONSTRAINT faltung_tap_parts_pkey PRIMARY KEY (name, part);
INSERT INTO public.faltung_format VALUES (1);
