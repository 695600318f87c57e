import pytest

from support.imports import Imported


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("03/02/2026 01:00:00;E;12.head;user=ann group=lab project=a Resource_List.ngpus=1\n", "qstat -x"),
        ("Job Id: 12.head\n    Job_Name = train\n    project = a\n", "qstat -x"),
        ("Job id    Name   User  Time Use S Queue\n------  ----- ---- -------- - -----\n", "qstat -x"),
        ('{\n "timestamp": 1,\n "pbs_version": "20.0.1",\n "Jobs": {}\n}', "qstat -x"),
        ('"JOB_FINISH" "10.1" 1772413200 12 1001 33554450 1 1772409600 0 0 "ann" "gpu"\n', "bjobs -a"),
        ("JOBID   USER    STAT  QUEUE   FROM_HOST\n12      ann     RUN   gpu     head\n", "bjobs -a"),
        ('{"meta": {"plugin": {}}, "jobs": [{"job_id": 1, "account": "a", "end": 0}]}', "sacct -P"),
        ("---\nmeta:\n  plugin: x\njobs:\n- account: a\n", "sacct -P"),
        ("  JOBID PARTITION     NAME     USER ST\n     12       gpu    train      ann  R\n", "sacct -P"),
        ("101     optics billing=4+ 2026-03-02T01:00:00 2026-03-02T02:00:00 \n", "sacct -P"),
        ("JobId=1 UserId=a(1) JobState=COMPLETED Tres=cpu=1,gres/gpu=1 Account=o\n", "sacct -P"),
        ('{"meta": {"plugin": {}}, "associations": []}', "sacctmgr -P"),
        ("all.q:node1:lab:ann:train:1:sge\n", "separate its columns"),
        ("JobID,Account,ReqTRES,Submit,End\n1,a,cpu=4,gres/gpu=1,2026-03-02T01:00:00,Unknown\n", "sacct -P"),
        (
            "JobID|Account|ReqTRES|Submit|End\n1|a|cpu=4|2026-03-02T01:00:00|Unknown\n",
            "AccountingStorageTRES",
        ),
        ('[{"team": "a", "gpus": 1}]', "in CSV"),
        ('{"type": "node", "market": "m", "node": "a"}\n', "orgmarket replay"),
    ],
)
def test_other_formats_are_refused_with_what_to_run(tmp_path, text, advice):
    refusal = Imported(tmp_path, text).refusal
    assert advice in refusal and "name the column" not in refusal
