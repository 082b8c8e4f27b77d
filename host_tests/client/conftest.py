from host_tests.client.fixtures import box, client, run

__all__ = ["box", "client", "run"]
