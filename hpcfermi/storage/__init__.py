"""The run directory and its HDF5 format. docs/cluster.md lists the files.

This is format 3. Format 2 lacks the bins of arrays, and format 1 also `sweep_cos_r` and a user's
own observables. All three open and continue.

`run.h5` has the attributes `format_version`, `job` (JSON, with all defaults), `job_crc32` and
`versions`. Measurements and checkpoints are named NNNNNN-CRC.h5, with the CRC-32 of the whole file.
They have the attributes `format_version`, `sweeps_done` (thermalization included), `unix_time`,
`ranks`, `ranks_per_matrix` and `versions`. Each JSON file has a key `crc32`, the CRC-32 of Python's
`json.dumps` of the rest; in `own.json` each entry has one, with its name put before that text.

A checkpoint has the datasets `field[chain, t, x…]`, `tuning[chain]`, which is JSON with what
thermalization has tuned, and `origins[chain]`, with how many origins of time it measures.

Measurements are indexed by chain, and then by sweep. A file may lack a series that others have. The
value of an observable is the sum over sweeps of |R| times its series, over that of |R|·cos arg R.

    log_abs_r, arg_r        log |R| and the phase of the reweighting factor R
    log_weight, field_mean  the logarithm of the sampled weight, and the mean of the field
    acceptance, seconds     the sweep's mean acceptance, and its time
    an observable's name    Re(O·R)/|R|, averaged over the origins of time
    sweep_cos_r             the mean of Re R over those origins, over the final |R|. Where it is
                            stored, it takes the place of cos arg R for the equal-time observables
    filling_squared, …      the parts of a variance or a correlation, before the product of the
                            means is subtracted; each observable's `series` names them
    bins/sweeps, bins/log_size  for each row of the arrays, its sweeps and log Σ|R| over them
    outer_…, inner_…, every_slice_…  at T = 0, the same series near the ends of the projection, and
                            on all the slices of its middle. Each kind has its own `sweep_cos_r`
    rival_states            at T = 0, for each rival of the trial state: the weight with it at one
                            end over the plain one, and that with it at both ends, less 1
    own/NAME                a user's own observable
    saved/field, saved/sweep  the fields that `run.save_every` keeps, and their measured sweeps

An array has a row for each sweep only at first. After 256 sweeps a row is the mean of two, with the
weights |R|, and that length doubles after every 128 rows; see `bins.py`.

`spectra.h5` has `up` and `down`, indexed by field, eigenvalue and (re, im), the rest of each
field's JSON in `details`, and a `fingerprint` of the count, the theory and the field.

`audit.json` has the `status`, its `reason`, the `route`, `sweeps_done`, the log dets of the `chain`
and of the audit (as `whole_matrix`), their `difference`, `vertex_error`, `projection_error` and
`spectrum`. `scan.json` has `format_version`, `seed` and `points`, each with its `name`, `values`,
`job`, and under `held` any density that it was tuned to.
"""
