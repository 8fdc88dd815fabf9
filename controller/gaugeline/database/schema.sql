-- Gaugeline's tables and views. It is safe to run this again.
BEGIN;
DO $$ BEGIN PERFORM pg_advisory_xact_lock(1197569383); END $$;
CREATE SCHEMA IF NOT EXISTS gaugeline;

-- A restored journal goes on under a new identity. Its records before first_id are its parent's.
CREATE TABLE IF NOT EXISTS gaugeline.journals (
    journal text PRIMARY KEY,
    parent text,
    first_id bigint NOT NULL,
    registered timestamptz NOT NULL DEFAULT now()
);

-- The body is text, because the hash is of its very bytes.
CREATE TABLE IF NOT EXISTS gaugeline.records (
    journal text,
    id bigint,
    station text NOT NULL,
    kind text NOT NULL,
    seq bigint NOT NULL,
    time timestamptz NOT NULL,
    key text,
    body text NOT NULL,
    hash bytea NOT NULL,
    PRIMARY KEY (journal, id)
);
CREATE INDEX IF NOT EXISTS by_part ON gaugeline.records (key) WHERE kind = 'verdict';
CREATE INDEX IF NOT EXISTS by_part_in_any_case ON gaugeline.records (upper(key)) WHERE kind = 'verdict';
CREATE INDEX IF NOT EXISTS by_time ON gaugeline.records (kind, time);
CREATE INDEX IF NOT EXISTS with_doubts ON gaugeline.records (journal)
    WHERE kind IN ('alarm', 'calibration') AND (strpos(body, '"doubted":') > 0 OR strpos(body, '"suspects":') > 0);

-- jsonb cannot hold a NUL, which a gauge may send. A text with E means the same under any standard_conforming_strings.
CREATE OR REPLACE FUNCTION gaugeline.parsed(body text) RETURNS jsonb LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT CASE WHEN strpos(body, E'\\u0000') = 0 THEN body
        ELSE replace(replace(body, E'\\\\', E'\\u005c'), E'\\u0000', E'\\ufffd') END::jsonb
$$;

-- For each journal: itself, and each parent with the last verdict and record that it has from that parent.
CREATE OR REPLACE FUNCTION gaugeline.lineage()
RETURNS TABLE (journal text, holder text, until_seq bigint, until_id bigint)
LANGUAGE sql STABLE PARALLEL SAFE ROWS 10 SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
    WITH RECURSIVE lineage(journal, holder, until_seq, until_id) AS (
        SELECT journal, journal, NULL::bigint, NULL::bigint FROM gaugeline.journals
        UNION
        SELECT l.journal, j.parent, least(l.until_seq, coalesce((
            SELECT seq FROM gaugeline.records
            WHERE journal = j.parent AND kind = 'verdict' AND id < j.first_id ORDER BY id DESC LIMIT 1
        ), 0)), least(l.until_id, j.first_id - 1)
        FROM lineage l JOIN gaugeline.journals j ON j.journal = l.holder WHERE j.parent IS NOT NULL
    )
    SELECT * FROM lineage
$$;

-- Each mark. A journal that was restored can withdraw a mark that it has from a parent.
CREATE OR REPLACE VIEW gaugeline.marks AS
SELECT r.station, r.journal, r.seq, r.time, m."as" AS kind, m.verdict AS verdict_seq, m.part, m.recipe, m.outcome,
    m.by, m.why, m.withdraws, m.after_verdict, m.used_by,
    m.withdraws IS NULL AND NOT EXISTS (
        SELECT FROM gaugeline.records w JOIN gaugeline.lineage() l USING (journal)
        WHERE w.kind = 'mark' AND w.key IS NOT DISTINCT FROM r.key AND l.holder = r.journal
            AND r.id <= coalesce(l.until_id, r.id) AND (gaugeline.parsed(w.body)->>'withdraws')::bigint = r.seq
    ) AS in_force
FROM gaugeline.records r,
    jsonb_to_record(gaugeline.parsed(r.body)) AS m("as" text, verdict bigint, part text, recipe text, outcome text,
        by text, why text, withdraws bigint, after_verdict bigint, used_by jsonb)
WHERE r.kind = 'mark';

-- For the views below: the kinds of the marks in force on each verdict or its part, and the part's void rejects.
CREATE OR REPLACE FUNCTION gaugeline.marked()
RETURNS TABLE (journal text, seq bigint, marks text[], void_rejects bigint[])
LANGUAGE sql STABLE PARALLEL SAFE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
    WITH in_force AS MATERIALIZED (SELECT * FROM gaugeline.marks WHERE in_force),
    -- The journals that a mark reaches: its own, their parents, and those that were restored from it.
    reach AS MATERIALIZED (
        SELECT journal, holder, until_seq, NULL::bigint AS until_id FROM gaugeline.lineage()
        UNION
        SELECT holder, journal, NULL, until_id FROM gaugeline.lineage() WHERE holder <> journal
    ),
    found AS (
        SELECT l.holder AS journal, v.seq, m.kind, m.seq AS mark, m.verdict_seq, m.outcome,
            v.seq = m.verdict_seq OR m.kind = 'scrap' OR (m.kind = 'rework' AND v.seq <= m.after_verdict) AS reaches
        FROM in_force m JOIN reach l USING (journal), LATERAL (
            SELECT seq FROM gaugeline.records
            WHERE kind = 'verdict' AND journal = l.holder AND upper(key) = upper(m.part)
            UNION
            SELECT m.verdict_seq WHERE l.until_id IS NULL
        ) v
        WHERE v.seq <= coalesce(l.until_seq, v.seq) AND (l.until_id IS NULL OR EXISTS (
            SELECT FROM gaugeline.records
            WHERE kind = 'mark' AND time = m.time AND journal = m.journal AND seq = m.seq AND id <= l.until_id
        ))
    )
    SELECT journal, seq, array_agg(kind ORDER BY mark) FILTER (WHERE reaches),
        array_agg(verdict_seq ORDER BY mark) FILTER (WHERE kind = 'void' AND outcome = 'reject')
    FROM found GROUP BY journal, seq
$$;

-- Each alarm, calibration and mark that has put verdicts in doubt.
CREATE OR REPLACE VIEW gaugeline.doubts AS
SELECT r.station, r.journal, r.time, f.*
FROM gaugeline.records r,
    jsonb_to_record(gaugeline.parsed(r.body)) AS b(kind text, subject text, doubted jsonb, verdicts jsonb,
        suspects integer, suspect_verdicts jsonb, since bigint, after_verdict bigint, moved float8, unit text),
    LATERAL (
        SELECT b.kind,
            CASE b.kind
                WHEN 'stuck' THEN format('%s was stuck', b.subject)
                WHEN 'check' THEN format('the check %s failed', b.subject)
                WHEN 'noise' THEN format('%s was noisier than declared', b.subject)
                WHEN 'risk' THEN format('the risk of a wrong accept for %s was above the plan', b.subject)
                ELSE format('the alarm %s was raised for %s', b.kind, b.subject)
            END AS cause,
            (b.doubted->>0)::bigint AS first_seq, (b.doubted->>1)::bigint AS last_seq, b.verdicts
        WHERE b.doubted IS NOT NULL
        UNION ALL
        SELECT 'moved', rtrim(format('%s moved by %s %s', r.key, to_char(b.moved, '9.9EEEE')::float8, b.unit)),
            coalesce((
                SELECT (gaugeline.parsed(e.body)->>'after_verdict')::bigint FROM gaugeline.records e
                WHERE e.kind = 'calibration' AND e.time <= r.time AND e.station = r.station AND e.seq = b.since
                ORDER BY e.time DESC LIMIT 1
            ) + 1, (b.suspect_verdicts->0->>0)::bigint),
            b.after_verdict, b.suspect_verdicts
        WHERE b.suspects > 0
    ) f
WHERE r.kind IN ('alarm', 'calibration') AND (strpos(r.body, '"doubted":') > 0 OR strpos(r.body, '"suspects":') > 0)
UNION ALL
SELECT station, journal, time, 'void',
    format(CASE WHEN withdraws IS NULL THEN 'it used the result of verdict %s, which is void'
        ELSE 'it passed over the result of verdict %s, which is no longer void' END, verdict_seq),
    (used_by->>0)::bigint, (used_by->>-1)::bigint,
    (SELECT jsonb_agg(jsonb_build_array(one, one)) FROM jsonb_array_elements(used_by) AS one)
FROM gaugeline.marks WHERE (in_force OR withdraws IS NOT NULL) AND used_by IS NOT NULL;

-- Each seq that a doubt reaches, also among the verdicts that a restored journal has from its parents.
-- As a view, its size would be overestimated so far that PostgreSQL spends seconds on compiling every query.
-- It runs with its owner's rights, as a view does.
CREATE OR REPLACE FUNCTION gaugeline.reached()
RETURNS TABLE (journal text, seq bigint, cause text, if_accepted boolean, if_rejected boolean)
LANGUAGE sql STABLE PARALLEL SAFE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
    SELECT l.holder AS journal, s.seq, d.cause, true AS if_accepted,
        d.kind <> 'moved' OR d.verdicts IS NOT NULL AS if_rejected
    FROM gaugeline.doubts d JOIN gaugeline.lineage() l USING (journal),
        jsonb_array_elements(coalesce(d.verdicts, jsonb_build_array(jsonb_build_array(first_seq, last_seq)))) AS run,
        generate_series((run->>0)::bigint, least((run->>1)::bigint, l.until_seq)) AS s(seq)
    UNION ALL
    SELECT d.journal, generate_series(first_seq, last_seq), d.cause, false, false
    FROM gaugeline.doubts d WHERE d.kind = 'moved'
$$;

-- For the views below: the causes of doubt for each seq, if it is an accept, a reject, or the source of a formula.
CREATE OR REPLACE VIEW gaugeline.causes AS
SELECT journal, seq,
    string_agg(DISTINCT cause, '; ') FILTER (WHERE if_accepted) AS if_accepted,
    string_agg(DISTINCT cause, '; ') FILTER (WHERE if_rejected) AS if_rejected,
    string_agg(DISTINCT cause, '; ') AS if_a_source
FROM gaugeline.reached() GROUP BY journal, seq;

CREATE OR REPLACE VIEW gaugeline.verdicts AS
SELECT r.station, r.journal, r.seq, r.time, r.key AS part, v.recipe, v.verdict, v.reason, v.fault, v.attempt, v.class, v.tags,
    CASE v.verdict
        WHEN 'accept' THEN coalesce(own.if_accepted, earlier.if_a_source)
        WHEN 'reject' THEN coalesce(own.if_rejected, earlier.if_a_source)
    END AS doubt,
    coalesce(m.marks, '{}') AS marks, CASE v.verdict WHEN 'accept' THEN m.void_rejects END AS void_rejects
FROM gaugeline.records r
    CROSS JOIN jsonb_to_record(gaugeline.parsed(r.body)) AS v(recipe text, verdict text, reason text, fault text,
        attempt integer, class text, tags jsonb, characteristics jsonb)
    LEFT JOIN gaugeline.marked() m ON m.journal = r.journal AND m.seq = r.seq
    LEFT JOIN gaugeline.causes own ON own.journal = r.journal AND own.seq = r.seq
    LEFT JOIN gaugeline.causes earlier ON earlier.journal = r.journal
        AND earlier.seq = jsonb_path_query_first(v.characteristics, '$[*].sources[*].seq')::bigint
WHERE r.kind = 'verdict';

CREATE OR REPLACE VIEW gaugeline.results AS
SELECT r.station, r.journal, r.seq, r.time, r.key AS part, v.recipe, v.verdict AS part_verdict, v.tags,
    c.name AS characteristic, c.verdict, c.value, c.unit, c.uncertainty, c.lower, c.upper, c.class,
    jsonb_array_length(c.raw) AS readings, c.calibration, c.sources,
    CASE v.verdict
        WHEN 'accept' THEN coalesce(own.if_accepted, earlier.if_a_source)
        WHEN 'reject' THEN coalesce(own.if_rejected, earlier.if_a_source)
    END AS doubt,
    coalesce(m.marks, '{}') AS marks, CASE v.verdict WHEN 'accept' THEN m.void_rejects END AS void_rejects,
    c.text
FROM gaugeline.records r
    CROSS JOIN jsonb_to_record(gaugeline.parsed(r.body)) AS v(recipe text, verdict text, tags jsonb, characteristics jsonb)
    CROSS JOIN jsonb_to_recordset(v.characteristics) AS c(name text, verdict text, value float8, unit text,
        uncertainty float8, lower float8, upper float8, class text, raw jsonb, calibration bigint, sources jsonb,
        text text)
    LEFT JOIN gaugeline.marked() m ON m.journal = r.journal AND m.seq = r.seq
    LEFT JOIN gaugeline.causes own ON own.journal = r.journal AND own.seq = r.seq
    LEFT JOIN gaugeline.causes earlier ON earlier.journal = r.journal
        AND earlier.seq = jsonb_path_query_first(v.characteristics, '$[*].sources[*].seq')::bigint
WHERE r.kind = 'verdict';

CREATE OR REPLACE VIEW gaugeline.calibrations AS
SELECT r.station, r.journal, r.seq, r.time, r.key AS channel,
    c.method, c.accepted, c.reason, c.gain, c."offset", c.unit, c.moved, c.suspects, c.standards
FROM gaugeline.records r,
    jsonb_to_record(gaugeline.parsed(r.body)) AS c(method text, accepted boolean, reason text, gain float8,
        "offset" float8, unit text, moved float8, suspects integer, standards jsonb)
WHERE r.kind = 'calibration';
COMMIT;
