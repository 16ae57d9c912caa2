services:
  gwnu:
    build: ..
    command: [run, --config, /etc/gwnu/gwnu.toml]
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    tmpfs: [/tmp]
    environment:
      CREDENTIALS_DIRECTORY: /run/secrets
      GWNU_STATUS__HOST: 0.0.0.0 # inside the container; the port below is on loopback only
    ports: ["127.0.0.1:8470:8470"]
    volumes:
      - state:/var/lib/gwnu
      - ../config/public.toml:/etc/gwnu/gwnu.toml:ro
    secrets: [gcn-client-id, gcn-client-secret]

volumes:
  state:

secrets:
  gcn-client-id:
    file: ../gcn-client-id
  gcn-client-secret:
    file: ../gcn-client-secret
