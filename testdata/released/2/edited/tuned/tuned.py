def process_writes(influxdb3_local: object, table_batches: object, args: object) -> None:
    pass
