"""A real nginx that serves the service with TLS under /radar, in its default way."""

import shutil
from contextlib import contextmanager

import pytest
import trustme

from tests.deployment import Program, environment, free_port, until

NGINX = shutil.which("nginx") or shutil.which("/usr/sbin/nginx")
needs_nginx = pytest.mark.skipif(not NGINX, reason="needs nginx")
_CONFIGURATION = """
daemon off; master_process off; pid nginx.pid; error_log stderr; events {{}}
http {{
  access_log off; client_max_body_size 0;
  client_body_temp_path t; proxy_temp_path t;
  fastcgi_temp_path t; uwsgi_temp_path t; scgi_temp_path t;
  server {{
    listen 127.0.0.1:{port} ssl; ssl_certificate site.pem; ssl_certificate_key site.pem;
    location /radar/ {{
      proxy_pass {upstream};
      proxy_set_header X-Forwarded-Prefix /radar;
      proxy_set_header X-Forwarded-Proto $scheme;
      proxy_set_header X-Forwarded-Host $http_host;
    }}
  }}
}}
"""


@contextmanager
def proxied(folder, upstream):
    """Its origin, and its authority's file. An `upstream` that ends in / loses the prefix."""
    folder.mkdir()
    authority, port = trustme.CA(), free_port()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        folder / "site.pem"
    )
    (folder / "nginx.conf").write_text(_CONFIGURATION.format(port=port, upstream=upstream))
    with Program(
        folder, [NGINX, "-p", folder, "-c", "nginx.conf", "-e", "stderr"], environment()
    ) as nginx:
        until(lambda: nginx.tree()[0].net_connections())
        yield f"https://127.0.0.1:{port}", folder / "ca.pem"
