"""The peer: FastAPI routes that only parse the same bodies with pydantic."""

from fastapi import FastAPI
from pydantic import BaseModel

app = FastAPI()


class Reading(BaseModel):
    x: float
    y: float


class Row(Reading):
    filter: str


class Columns(BaseModel):
    x: list[float]
    y: list[float]


@app.post("/single")
async def single(body: Reading):
    return {"accepted": 1}


@app.post("/columns")
async def columns(body: Columns):
    return {"accepted": len(body.x)}


@app.post("/rows")
async def rows(body: list[Row]):
    return {"accepted": len(body)}
