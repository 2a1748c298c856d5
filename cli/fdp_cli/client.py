"""The client under its first name. It now lives in `fdp_client`."""

from fdp_client import Client, ClientError

__all__ = ["Client", "ClientError"]
