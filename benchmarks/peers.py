"""What a request is timed against: an echo route, and an empty Celery task. python -m benchmarks.peers ROLE ARGUMENT"""

import sys

from celery import Celery
from fastapi import FastAPI

echo = FastAPI()


@echo.post("/echo")
async def repeat(body: dict) -> dict:
    return body


def nothing():
    return None


def empty_task(url):
    celery = Celery("peer", broker=url, backend=url)
    return celery.task(name="nothing")(nothing)


if __name__ == "__main__":
    if sys.argv[1] == "echo":
        import uvicorn

        uvicorn.run(echo, port=int(sys.argv[2]), access_log=False)
    else:
        empty_task(sys.argv[2]).app.worker_main(["worker", "--concurrency", "1", "--loglevel", "info"])
