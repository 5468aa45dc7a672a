# %% [markdown]
# # Running the service for a team
#
# The service lets several people and radars share one machine. It queues their jobs, keeps the
# results, and loses nothing if it is restarted. In this tutorial you start it with a key for each
# of two people, and use it as both of them.
#
# In a terminal you would set `COFAR_OWNER_KEYS` and run `cofar serve`. This block does the same
# from Python, on a free port. The service needs no Redis or Docker, since it brings its own broker.

# %%
import atexit
import os
import secrets
import socket
import subprocess
import sys
import time

from matplotlib.figure import Figure

import cofar

keys = {"lab": secrets.token_urlsafe(), "field": secrets.token_urlsafe()}
with socket.create_server(("127.0.0.1", 0)) as probe:
    port = probe.getsockname()[1]
service = subprocess.Popen(
    [sys.executable, "-m", "cofar", "serve", "--port", str(port), "--data-dir", "cofar-data"],
    env=os.environ | {"COFAR_OWNER_KEYS": ",".join(f"{name}:{key}" for name, key in keys.items())},
    stdout=subprocess.DEVNULL,
)
atexit.register(service.terminate)
lab, field = (cofar.Client(f"http://127.0.0.1:{port}", key, retry_s=90) for key in keys.values())

# %% [markdown]
# A client takes the same arguments as `cofar.estimate`, and it waits for a service that is still
# starting. `submit` returns at once, so use it for a batch of recordings.

# %%
scenes = [cofar.simulate(seed=seed) for seed in range(3)]
jobs = [lab.submit(s.received, s.waveforms, label=f"run {n}") for n, s in enumerate(scenes)]
for job, scene in zip(jobs, scenes, strict=True):
    ended = lab.wait(job.id)
    print(f"{ended.label}: {ended.status}, NMSE {scene.nmse_db(lab.result(job.id).ccir):.1f} dB")
print(f"The lab sees {len(lab.jobs())} jobs, and the field team sees {len(field.jobs())}.")

# %% [markdown]
# Each owner sees only their own jobs, in the client and on the web page at the service's address.
#
# A radar that sends one CPI after another should name a *channel*. Each frame then starts from the
# one before it, and runs on a worker that batch jobs never occupy.

# %%
milliseconds = []
for frame in range(20):
    scene = scenes[0].next_frame(frame)
    began = time.perf_counter()
    field.estimate(scene.received, scene.waveforms, channel="mast")
    milliseconds.append(1000 * (time.perf_counter() - began))

figure = Figure((7, 3), layout="constrained")
axes = figure.subplots()
axes.bar(range(20), milliseconds)
axes.set(xlabel="Frame", ylabel="Round trip (ms)", xticks=range(0, 20, 5))
figure.savefig("service_for_a_team.png")

# %% [markdown]
# The first frame starts cold, and the later ones are several times as quick.
#
# Stop the service with Ctrl-C or SIGTERM. Its jobs stay in the data folder, and any that had not
# ended go on at the next start.

# %%
service.terminate()
print("exit status", service.wait())

# %% [markdown]
# To reach it from other machines, add `--host 0.0.0.0` and put it behind a proxy for TLS.
# [Operations](../operations.md) covers that, and also quotas, backups and running on a cluster.
